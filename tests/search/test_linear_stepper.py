"""Stepping through the Gauss-Newton model, against its QP with the schedule held."""

import numpy as np
import pytest

import miocp
from miocp.api import instances
from miocp.search.linear_stepper import LinearStepper
from miocp.search.moves import total_cost
from miocp.solvers.piqp import QpSolver
from miocp.transcription.guess import first_guess
from miocp.transcription.linearisation import Linearisation


def plant():
    p = miocp.Problem(horizon=2.0, intervals=5)
    x, y = p.state("x", initial=0.3, upper=1.5), p.state("y", initial=-0.2)
    heat, fan = p.binary("heat", previous=0), p.binary("fan")
    p.ode(x, 1.5 * heat - 0.3 * x**2 + y)
    p.ode(y, 0.5 * fan - y - 0.2 * x)
    p.least_squares(x + 2 * y - 0.5, heat - p.previous(heat))
    p.minimize(0.3 * fan + x**2)
    p.minimize(y**2 - x, at="end")
    p.subject_to(x <= 0.6, soft=3.0)
    p.subject_to(y >= 0.1, soft=2.0, penalty="linear", when=fan)
    p.subject_to(x + y + heat <= 2.1)
    return p


def test_costs_and_feasibility_are_those_of_the_qp():
    model = Linearisation(first_guess(next(iter(instances(plant(), None, None, {}))), {}))
    stepper, qp, columns = LinearStepper(model), QpSolver(model.relaxation), model.layout.columns
    costs = []
    for schedule in np.random.default_rng(0).integers(2, size=(40, *columns.shape)).astype(float):
        lower, upper = model.relaxation.lower.copy(), model.relaxation.upper.copy()
        lower[columns] = upper[columns] = schedule
        held = qp.solve(lower, upper)
        costs.append(total_cost(stepper, schedule))
        assert costs[-1] == pytest.approx(np.inf if held.x is None else held.objective, abs=1e-6)
    assert 5 <= np.isfinite(costs).sum() <= 35
