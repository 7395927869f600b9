"""Heat pumps, tanks and rooms."""

import numpy as np

import miocp
from benchmarks.library.entries import DYNAMIC, PROVED, entry

PRICE = 0.25 + 0.1 * np.sin(np.arange(48) / 6)


def _hot_water(m):
    (pump, _), rod = m.unit(48, min_up=2), m.addVariables(48, lb=0, ub=1)
    tank = m.store(45, 35, 65, 0.5 * (7 * pump + 5 * rod - 2.5))
    m.addConstrs([*(tank + 13 * pump <= 65), tank[-1] >= 55])
    return 0.5 * ((2 * pump + 5 * rod) * PRICE).sum(), {"pump": pump}


@entry(6.4445473, PROVED, milp=_hot_water)
def hot_water():
    """A heat pump that may run only below 52 degrees, and a heating rod."""
    p = miocp.Problem(horizon=24, intervals=48)
    tank = p.state("tank", initial=45, lower=35, upper=65)
    pump, rod = p.binary("pump", min_up=1, previous=0), p.control("rod", 0, 1)
    p.ode(tank, 7 * pump + 5 * rod - 2.5)
    p.subject_to(tank <= 52, when=pump, at="path")
    p.subject_to(tank >= 55, at="end")
    p.minimize(p.parameter("price", PRICE) * (2 * pump + 5 * rod))
    return p


@entry(9.6626718, f"{DYNAMIC}, then Ipopt", search={"levels": 7})
def heat_pump():
    """A modulating heat pump whose efficiency falls as the floor warms."""
    p = miocp.Problem(horizon=48, intervals=96)
    floor = p.state("floor", initial=27, upper=35)
    room = p.state("room", initial=20.5, lower=20, upper=23)
    on = p.binary("on", min_up=1.5, min_down=1, switch_cost=0.03, previous=0)
    power = p.control("power", 0, 3)
    outside = p.parameter("outside", lambda t: 3 + 5 * np.sin((t - 9) * np.pi / 12))
    price = p.parameter("price", lambda t: 0.28 + 0.1 * np.sin((t - 5) * np.pi / 6))
    p.subject_to(power >= 1, when=on)
    p.subject_to(power <= 0, when=1 - on)
    cop = 0.45 * (floor + 278) / (floor + 10 - outside)
    p.ode(floor, (cop * power - 0.6 * (floor - room)) / 6)
    p.ode(room, (0.6 * (floor - room) - 0.22 * (room - outside)) / 3)
    p.subject_to(floor >= 27, at="end")
    p.minimize(price * power)
    return p


@entry(9.7678344, DYNAMIC, search={}, steps=2)
def cold_room():
    """A freezer whose coil frosts up, and must be defrosted with the compressor off."""
    p = miocp.Problem(horizon=24, intervals=96)
    air = p.state("air", initial=-20.0, lower=-24, upper=-18)
    frost = p.state("frost", initial=0.3, upper=1.0)
    cool, defrost = p.binary("cool", min_up=0.5, min_down=0.5), p.binary("defrost", min_up=0.5)
    p.at_most_one(cool, defrost)
    price = p.parameter("price", lambda t: 0.25 + 0.1 * np.sin((t - 5) * np.pi / 6))
    p.ode(air, 0.03 * (15 - air) + 2.5 * defrost - cool * 0.2 * (air + 35) / (1 + frost**2))
    p.ode(frost, 0.14 * cool - 3 * defrost * frost)
    p.subject_to([air <= -20, frost <= 0.5], at="end")
    p.minimize(price * (cool * (4 - 0.1 * (air + 20)) + 3 * defrost))
    return p
