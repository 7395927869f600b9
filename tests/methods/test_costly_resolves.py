"""Where each schedule costs a large NLP, the default economises and loses nothing by it."""

import casadi as ca
import numpy as np
import pytest

import miocp
from miocp.solvers.ipopt import NlpSolver
from miocp.solvers.native.stagewise import _Search
from miocp.steps import run


def tanks():
    """Eight tanks in a ring, with a pump that has a least flow."""
    p = miocp.Problem(horizon=12.0, intervals=48)
    level = p.state("level", initial=np.linspace(0.2, 1.0, 8))
    flow, on = p.control("flow", 0, 2), p.binary("on", min_up=1.0, min_down=1.0, previous=0)
    p.subject_to([flow <= 2 * on, flow >= 1.2 * on])
    feed = ca.vertcat(flow + 0.3 * level[7], level[:7])
    p.ode(level, 3 * (feed - level) - 0.1 * level**3)
    p.least_squares(level[3] - 0.7 - 0.2 * ca.sin(p.time), 0.1 * flow)
    return p


@pytest.mark.slow
def test_economising_takes_fewer_iterations_for_as_good_a_plan(monkeypatch):
    counts, search = [], _Search.run

    def counted(self, *arguments):
        result = search(self, *arguments)
        counts[-1] += result.iterations
        return result

    def cost(costly_variables):
        counts.append(0)
        monkeypatch.setattr(run, "COSTLY_VARIABLES", costly_variables)
        return miocp.solve(tanks(), miocp.Auto(effort=0.2), miocp.Collocation(3)).objective

    monkeypatch.setattr(_Search, "run", counted)
    economical = cost(0)
    monkeypatch.setattr(_Search, "_heads_above", lambda *_: False)
    assert economical == pytest.approx(cost(np.inf), rel=2e-3)
    assert counts[0] < counts[1]
    assert economical <= miocp.solve(tanks(), "cia", miocp.Collocation(3)).objective * (1 + 1e-6)


@pytest.mark.slow
def test_a_schedule_far_from_the_relaxed_one_is_resolved_without_ipopt(monkeypatch):
    def refuse(*_):
        raise AssertionError("Ipopt would take many minutes here.")

    monkeypatch.setattr(NlpSolver, "solve", refuse)
    s = miocp.solve(miocp.load_model("solar", days=2), "cia")
    assert s.check() and s.objective > 2 * s.relaxed_objective
    assert "continuous_controls" not in s.details
