"""Small problems for the controller's tests, and measures that share no code with it."""

import numpy as np

import miocp


def heater(grid=None, gain=2.0, outside=0.0, lower=None, upper=None, time_unit="", **rules):
    """Held at 1 by switching a heater that would take it to `gain`."""
    p = miocp.Problem(grid=np.linspace(0, 1, 11) if grid is None else grid, time_unit=time_unit)
    x = p.state("x", initial=0.9, lower=lower, upper=upper)
    on = p.binary("on", **rules)
    p.ode(x, p.parameter("outside", outside) - x + gain * on)
    p.least_squares(x - 1)
    return p


def integrator(**control):
    """Linear and quadratic, in discrete time, with a price on moving the control."""
    p = miocp.Problem(horizon=6, intervals=6)
    x, u = p.state("x", initial=4.0), p.control("u", **control)
    p.next(x, x + u)
    p.least_squares(x, at="nodes")
    p.least_squares(u - p.previous(u), weight=3.0, at="nodes")
    return p


def runs(loop, name):
    """The value and length of each run that has ended."""
    values = loop[name]
    edges = np.append(0, np.flatnonzero(np.diff(values)) + 1)
    return list(zip(values[edges], np.diff(loop.t[edges])))


def assert_dwell_times(loop, name, up, down):
    ended = runs(loop, name)
    ended = ended[1:] if ended[0][0] == 0 else ended
    assert len(ended) >= 2
    for value, length in ended:
        assert length >= (up if value else down) - 1e-9
    assert not loop.broken_rules
