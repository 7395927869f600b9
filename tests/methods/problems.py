"""Small problems that use each modelling feature, with their optima by plain-Python enumeration."""

import itertools
from functools import cache

import casadi as ca
import numpy as np
from scipy.optimize import minimize

import miocp

EULER = miocp.Shooting("euler")


def best_of(cost, values, intervals):
    return min(cost(np.array(own)) for own in itertools.product(values, repeat=intervals))


def nonlinear_gear():
    p = miocp.Problem(3.0, 6, transcription=EULER)
    v, gear = p.state("v", 0.0), p.integer("gear", [1, 2, 4], transitions="adjacent")
    p.ode(v, 2 / gear - 0.3 * gear * v**2)
    p.least_squares(v - 1)
    p.minimize(0.05 * ca.sqrt(gear))

    def cost(gears):
        v = total = 0.0
        for gear in gears:
            total += 0.5 * ((v - 1) ** 2 + 0.05 * np.sqrt(gear))
            v += 0.5 * (2 / gear - 0.3 * gear * v**2)
        return total if (np.abs(np.diff(gears)) < 3).all() else np.inf

    return p, best_of(cost, [1, 2, 4], 6)


def coupled_binaries():
    p = miocp.Problem(grid=[0, 0.5, 0.8, 1.5, 2.0, 2.2], transcription=EULER)
    x, a, b = p.state("x", 0.2), p.binary("a", switch_cost=0.01), p.binary("b", previous=1)
    p.ode(x, a * b * 2 - b * x + ca.sin(p.time) * a - 0.5 * x)
    p.least_squares(x - 0.8, at="nodes")
    p.least_squares(b - p.previous(b), weight=0.02, at="nodes")

    def cost(pairs):
        x, (a, b) = 0.2, pairs.T
        total = (x - 0.8) ** 2 + 0.01 * np.abs(np.diff(a)).sum()
        for t, h, own_a, own_b in zip(p.grid, np.diff(p.grid), a, b):
            x += h * (own_a * own_b * 2 - own_b * x + np.sin(t) * own_a - 0.5 * x)
            total += (x - 0.8) ** 2
        return total + 0.02 * np.abs(np.diff([1, *b])).sum()

    return p, best_of(cost, list(itertools.product((0, 1), repeat=2)), 5)


def priced_tank():
    prices = np.array([3.0, 1.0, -0.5, 2.5, 1.5, 4.0, 0.7, 2.0])
    p = miocp.Problem(8.0, 8)
    level, pump = p.state("level", 1.0, lower=0.2, upper=2.0), p.binary("pump", max_switches=3)
    p.next(level, level + pump - 0.45)
    p.minimize(p.parameter("price", prices) * pump)
    p.subject_to(level >= 1, at="end")

    def cost(pumps):
        levels = 1 + np.cumsum(pumps - 0.45)
        held = levels.min() >= 0.2 and levels.max() <= 2 and levels[-1] >= 1
        return prices @ pumps if held and np.abs(np.diff(pumps)).sum() <= 3 else np.inf

    return p, best_of(cost, (0, 1), 8)


def soft_and_conditional():
    p = miocp.Problem(3.5, 7, transcription=EULER)
    x, b = p.state("x", 0.0), p.binary("b")
    p.ode(x, 1.5 * b - x - 0.2 * x**3)
    p.least_squares(x - 0.9)
    p.subject_to(x <= 0.8, soft=3.0)
    p.subject_to(x <= 0.5, when=b, soft=2.0)

    def cost(ons):
        x = total = 0.0
        for on in ons:
            total += 0.5 * ((x - 0.9) ** 2 + 2 * on * max(x - 0.5, 0) ** 2)
            x += 0.5 * (1.5 * on - x - 0.2 * x**3)
            total += 0.5 * 3 * max(x - 0.8, 0) ** 2
        return total

    return p, best_of(cost, (0, 1), 7)


def boiler(form="auto", cubic=0.0):
    """A burner that is off, or on between 0.5 and 1."""
    p = miocp.Problem(5.0, 5, transcription=EULER)
    x, u, on = p.state("x", 0.0), p.control("u", 0, 1), p.binary("on", min_up=2)
    p.ode(x, u - 0.4 * x - cubic * x**3)
    p.subject_to(u >= 0.5, when=on, form=form)
    p.subject_to(u <= on)
    p.least_squares(x - 0.7, at="nodes")
    p.minimize(0.1 * u**2 + 0.02 * on)

    def cost(ons):
        if "010" in "".join(map(str, [0, *ons])):
            return np.inf

        def with_burner(burner):
            states = [0.0]
            for u in burner:
                states.append(0.6 * states[-1] + u - cubic * states[-1] ** 3)
            return ((np.array(states) - 0.7) ** 2).sum() + 0.1 * burner @ burner + 0.02 * ons.sum()

        return minimize(with_burner, 0.7 * ons, bounds=list(zip(0.5 * ons, ons)), tol=1e-13).fun

    return p, best_of(cost, (0, 1), 5)


WITHOUT_CONTROLS = [nonlinear_gear, coupled_binaries, priced_tank, soft_and_conditional]
WITH_CONTROLS = {
    "big_m": cache(boiler),
    "vanishing": cache(lambda: boiler("vanishing")),
    "nonlinear": cache(lambda: boiler(cubic=0.2)),
}
