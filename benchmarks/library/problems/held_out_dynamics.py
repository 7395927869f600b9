"""Held out: nonlinear and oscillating plants. Tune nothing on them."""

import casadi as ca

import miocp
from benchmarks.library.entries import DYNAMIC, entry


@entry(4.7312365, "a lower bound: the shortfall under the largest inflow", held_out=True)
def double_tank():
    """A double tank with three inflows, after mintOC."""
    p = miocp.Problem(horizon=10, intervals=100)
    upper, lower = p.state("upper", initial=2.0), p.state("lower", initial=2.0)
    p.ode(upper, p.integer("inflow", [0.5, 1, 2]) - ca.sqrt(upper))
    p.ode(lower, ca.sqrt(upper) - ca.sqrt(lower))
    p.least_squares(lower - 3, weight=2)
    return p


@entry(-0.59268986, DYNAMIC, search={"width": 1000}, steps=2, held_out=True)
def batch_reactor():
    """The batch reactor of ampl_mintoc, with three temperatures that must each be held."""
    p = miocp.Problem(horizon=1, intervals=50)
    feed, product = p.state("feed", initial=1.0), p.state("product", initial=0.0)
    kelvin = p.integer("kelvin", [298, 350, 398], min_up=0.08)
    formed = 4000 * ca.exp(-2500 / kelvin) * feed**2
    p.ode(feed, -formed)
    p.ode(product, formed - 620000 * ca.exp(-5000 / kelvin) * product)
    p.minimize(-product, at="end")
    return p


@entry(11.886652, DYNAMIC, search={"width": 800}, steps=16, held_out=True)
def neuron():
    """Pulses keep a stiff FitzHugh-Nagumo oscillator from firing."""
    p = miocp.Problem(horizon=12, intervals=80)
    v, w = p.state("v", initial=1.5), p.state("w", initial=0.2)
    pulse = p.binary("pulse", min_up=0.3, switch_cost=0.02, previous=0)
    p.ode(v, 25 * (v - v**3 / 3 - w + 0.6 - 0.7 * pulse))
    p.ode(w, v + 0.7 - 0.8 * w)
    p.least_squares(v + 1)
    p.minimize(0.8 * pulse)
    return p


@entry(0.035286981, DYNAMIC, search={}, held_out=True)
def boost_converter():
    """A boost converter starts up under a current limit, in seconds, volts and amperes."""
    p = miocp.Problem(horizon=2e-3, intervals=200)
    current = p.state("current", initial=0.0, lower=0, upper=6)
    voltage = p.state("voltage", initial=12.0)
    closed = p.binary("closed", switch_cost=2e-5, previous=0)
    p.ode(current, (12 - 0.1 * current - (1 - closed) * voltage) / 220e-6)
    p.ode(voltage, ((1 - closed) * current - voltage / 20) / 100e-6)
    p.least_squares(voltage - 24)
    return p


@entry(-16.934706, f"{DYNAMIC}, then Ipopt", search={"width": 800}, steps=4, held_out=True)
def stirred_tank():
    """An exothermic reactor with a feed valve and continuous cooling, under a hard limit."""
    p = miocp.Problem(horizon=10, intervals=50)
    reactant = p.state("reactant", initial=0.2, lower=0)
    kelvin = p.state("kelvin", initial=325.0, upper=350)
    feed = p.binary("feed", min_up=0.6, min_down=0.4, previous=0)
    coolant = p.control("coolant", 290, 330)
    rate = 0.6 * ca.exp(6000 * (1 / 335 - 1 / kelvin)) * reactant
    p.ode(reactant, feed * 0.9 * (1 - reactant) - rate)
    p.ode(kelvin, feed * 0.9 * (320 - kelvin) + 110 * rate - 0.9 * (kelvin - coolant))
    p.minimize(2.2 * feed - 8 * rate)
    p.least_squares(coolant - 320, weight=0.004)
    return p


@entry(16.580603, DYNAMIC, search={}, held_out=True)
def swing_up():
    """A weak three-position motor swings a pendulum up."""
    p = miocp.Problem(horizon=12, intervals=80)
    angle, spin = p.state("angle", initial=0.1), p.state("spin", initial=0.0)
    torque = p.integer("torque", [-1, 0, 1], min_up=0.3)
    p.ode(angle, spin)
    p.ode(spin, 0.35 * torque - ca.sin(angle) - 0.05 * spin)
    p.minimize(1 + ca.cos(angle) + 0.1 * torque**2)
    return p
