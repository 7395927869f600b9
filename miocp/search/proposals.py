"""Schedules worth an NLP, near a plan that has continuous controls."""

from dataclasses import replace

import numpy as np

from miocp.budget import Budget
from miocp.effort import PROPOSAL_WORK
from miocp.search.forward import search_forward
from miocp.search.linear_stepper import LinearStepper
from miocp.search.moves import Moves, ranked
from miocp.search.neighbourhoods import held_at
from miocp.search.space import CostToGo, JointModes
from miocp.search.steppers import Stepper
from miocp.solvers.piqp import QpSolver
from miocp.solvers.program import Result
from miocp.transcription.instance import Point
from miocp.transcription.linearisation import Linearisation
from miocp.validation import Array

_MOST_LINEARISATIONS = 12


def propose(plan: Point, effort: float, budget: Budget) -> list[Array]:
    """The best that a forward search finds with the plan's controls held, then its neighbours."""
    model, switching = Linearisation(plan), plan.instance.switching
    held = held_at(model, QpSolver(model.miqp()), plan.columns)
    to_go = None if held.x is None else CostToGo.tangent(model, held)
    if to_go is None:
        return []
    stepper: Stepper = LinearStepper(model, held)
    if switching.combinations <= _MOST_LINEARISATIONS:
        stepper = _ModeStepper(plan, held)
    work = effort * PROPOSAL_WORK * switching.intervals
    found = search_forward(stepper, switching, to_go, [plan.columns], work, budget).best(2)
    neighbours = ranked(stepper, Moves(switching), plan.columns, budget)[0]
    return [schedule for _, schedule in found] + list(neighbours[:200].astype(float))


class _ModeStepper:
    """One linearisation along the plan for each mode.

    A single one misses how a mode's effect depends on the state, and so takes a cooler that has
    reached ambient temperature to go on cooling.
    """

    def __init__(self, plan: Point, held: Result) -> None:
        self._table = JointModes.of(plan.instance.switching).table
        self._steppers = []
        for row in self._table:
            w = plan.w.copy()
            w[plan.instance.layout.columns] = row
            self._steppers.append(LinearStepper(Linearisation(replace(plan, w=w)), held))
        first = self._steppers[0]
        self.start, self.work, self.constant = first.start, first.work, first.constant

    def advance(self, k: int, states: Array, columns: Array) -> tuple[Array, Array, Array]:
        following, (cost, violation) = np.empty_like(states), np.empty((2, len(states)))
        for row, stepper in zip(self._table, self._steppers):
            own = (columns == row).all(axis=1)
            if own.any():
                following[own], cost[own], violation[own] = stepper.advance(
                    k, states[own], columns[own]
                )
        return following, cost, violation
