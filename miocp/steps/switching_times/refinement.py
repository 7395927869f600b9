"""Optimise the times, drop the arcs that vanish, mesh anew, and repeat until nothing changes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from miocp.budget import Budget
from miocp.effort import (
    FEW_STATES,
    SKETCH_INTERVALS,
    SKETCH_ITERATIONS,
    SWITCHING_TIME_ITERATIONS,
    SWITCHING_TIME_OVERHEAD,
)
from miocp.errors import SolveError
from miocp.solvers.program import Status
from miocp.steps.failures import nlp_error
from miocp.steps.switching_times import rules
from miocp.steps.switching_times.arcs import Arcs, Frame
from miocp.steps.switching_times.mesh import Mesh
from miocp.steps.switching_times.program import optimise_times
from miocp.steps.switching_times.rules import VANISHED
from miocp.switching.checker import switch_cost
from miocp.transcription.instance import FEASIBLE, Point
from miocp.validation import Array

_NOTICEABLE = 1e-6
_CLOSING_ROUNDS = 3
# How much an arc may grow in a sketch.
_SKETCH_ROOM = 4.5
# In sizes of the states: a simulation that goes further is no guess, and a coarse mesh that strays
# further from the fine one is no sketch.
_RUNAWAY, _STRAY = 100.0, 0.02
# In shares of the cost: the price of changing every arc by one interval, for each held NLP.
_HOLDS = (1e-1, 1e-2, 1e-3, 1e-4)


def iteration_work(point: Point) -> float:
    """The variables of an NLP, weighted as each costs more where there are many states."""
    nodes, states = point.states.shape
    return (len(point.w) + 2 * nodes) * max(1.0, states / FEW_STATES)


@dataclass
class Work:
    """Of all NLPs: Ipopt's iterations, and as `used` each of them times its work."""

    iterations: int = 0
    used: float = 0.0


@dataclass(frozen=True, eq=False)
class Timed:
    """A point on a mesh.

    Attributes:
        slopes: Those of `Optimised`, if the point solves an NLP.
    """

    mesh: Mesh
    point: Point
    slopes: Array | None = None

    @cached_property
    def cost(self) -> float:
        return self.point.objective + switch_cost(self.point.instance.switching, self.point.columns)

    @cached_property
    def size(self) -> float:
        """What a change of the cost is measured against, in any units and with any constant."""
        instance = self.point.instance
        return max(abs(self.cost - instance.constant_cost), 1e-6 * instance.sizes.cost_slope)


class Refinement:
    """The times of one order of modes.

    Attributes:
        best: The cheapest plan found.
        trouble: Why the times are not a local optimum, and `failure` the error if there was one.
    """

    def __init__(self, frame: Frame, budget: Budget, work: Work) -> None:
        self.frame, self.budget, self.work = frame, budget, work
        self.best: Timed | None = None
        self.failure: SolveError | None = None
        self.trouble, self._rounds = "", 0
        # The cheapest feasible point that still has vanishing arcs or was not solved to the end.
        self._rough: Timed | None = None

    def refine(self, arcs: Arcs, guess: Point, most_rounds: int, most_work: float) -> None:
        try:
            self.trouble = self._iterate(arcs, guess, most_rounds, most_work)
        except SolveError as error:
            self.failure, self.trouble = error, str(error)
        if self.trouble:
            self._salvage()

    def creep(self, arcs: Arcs, guess: Point, most_work: float) -> None:
        """Hold the durations near their last values, and loosen that hold while work is left.

        Many arcs can trade their durations almost for free, so the plain NLP wanders for hundreds
        of iterations before it meets the constraints. A held one meets them in a few.
        """
        size = None
        for hold in _HOLDS:
            if self.budget.expired or (self.best is not None and self.work.used > most_work):
                break
            mesh = Mesh.of(self.frame, arcs)
            size = size or Timed(mesh, guess).size
            try:
                timed, error = self._solve(mesh, guess, anchor=hold * size / len(arcs))
            except SolveError:
                break
            if error is not None:
                break
            if not self._vanished(timed.mesh.arcs).any():
                self._keep(timed)
            arcs, guess = self._without_vanished(timed.mesh.arcs), timed.point
        self.trouble = self.budget.stop_reason if self.budget.expired else Status.WORK_LIMIT.value
        self._salvage()

    def sketch(self, arcs: Arcs, guess: Point) -> Timed | None:
        """One short NLP from a poor start. Its intervals may be too long for a plan."""
        mesh = Mesh.of(self.frame, arcs)
        coarse = Mesh.of(self.frame, arcs, SKETCH_INTERVALS / (len(self.frame.grid) - 1))
        start, rough = (_simulated(each.near(guess)) for each in (mesh, coarse))
        sizes = np.abs(guess.states).max(axis=0) + 0.01 * guess.instance.stages.scale
        with np.errstate(all="ignore"):
            bounded = (np.abs(start.states) <= _RUNAWAY * sizes).all(axis=1)
            strays = np.abs(rough.states[coarse.firsts] - start.states[mesh.firsts]) / sizes
        if len(coarse.owners) < len(mesh.owners) and (strays[bounded[mesh.firsts]] <= _STRAY).all():
            mesh = coarse
        mesh = replace(mesh, longest=_SKETCH_ROOM * np.maximum(np.diff(arcs.times), mesh.steps))
        try:
            timed, error = self._solve(mesh, start if bounded.all() else guess, from_afar=True)
        except SolveError:
            return None
        return timed if error is None else None

    def _iterate(self, arcs: Arcs, guess: Point, most_rounds: int, most_work: float) -> str:
        best, stale, budget = math.inf, 0, self.budget
        while self._rounds < most_rounds:
            if self.work.used > most_work:
                most_rounds = min(most_rounds, self._rounds + _CLOSING_ROUNDS)
            if budget.expired:
                return budget.stop_reason
            # Ties are opened in one order, then the other, until neither pays.
            opening = stale < 2 and self._rounds < most_rounds - _CLOSING_ROUNDS
            mesh = Mesh.of(self.frame, self.frame.untied(arcs) if opening else arcs)
            before, tied = mesh.arcs.times, len(mesh.arcs) > len(arcs)
            timed, error = self._solve(mesh, guess)
            mesh, point = timed.mesh, timed.point
            if error is not None and budget.expired:
                return budget.stop_reason
            moved = np.abs(mesh.frame.position(mesh.arcs.times) - mesh.frame.position(before)).max()
            # Another mesh may help if this one was in the way, and so may fewer arcs.
            hopeful = mesh.confining or (not tied and self._vanished(mesh.arcs).any())
            if error is not None and not (hopeful and moved > 0.1):
                if not tied:
                    raise error
                stale += 1
                arcs = self._without_vanished(replace(mesh.arcs, times=before))
                continue
            # While the mesh holds some arcs back, it is too early to say that others are of no use.
            arcs = mesh.arcs if mesh.confining else self._without_vanished(mesh.arcs)
            guess = point
            if error is not None:
                continue
            gain, best = best - point.objective, min(best, point.objective)
            stale = 0 if gain > _NOTICEABLE * timed.size else stale + 1
            if not self._vanished(mesh.arcs).any() and self._keep(timed):
                settled = not opening or stale >= 2 or len(self.frame.untied(arcs)) == len(arcs)
                if settled and not mesh.confining:
                    return "" if opening or stale >= 2 else Status.WORK_LIMIT.value
        return Status.WORK_LIMIT.value

    def _solve(
        self, mesh: Mesh, guess: Point, *, from_afar: bool = False, anchor: float = 0.0
    ) -> tuple[Timed, SolveError | None]:
        budget, shortest = self.budget, 2 * VANISHED * mesh.steps * mesh.arcs.needed
        start = mesh.near(guess)
        most = SKETCH_ITERATIONS if from_afar or anchor else SWITCHING_TIME_ITERATIONS
        found = optimise_times(
            mesh, start, shortest, budget, iterations=most, from_afar=from_afar, anchor=anchor
        )
        result = found.result
        self._rounds += 1
        self.work.iterations += result.iterations
        self.work.used += (result.iterations + SWITCHING_TIME_OVERHEAD) * iteration_work(start)
        arcs = rules.fitted(self.frame, replace(mesh.arcs, times=found.times), shortest)
        mesh = mesh if arcs is None else mesh.with_arcs(arcs)
        point = mesh.settle(found.w)
        timed = Timed(mesh, point, found.slopes)
        if result.status is Status.OPTIMAL and arcs is not None and point.violation <= 5 * FEASIBLE:
            self._note_rough(timed)
            return timed, None
        self._note_rough(Timed(mesh, _simulated(point)))
        return timed, nlp_error("With this sequence, the problem", point, result, budget)

    def _keep(self, timed: Timed) -> bool:
        mesh = timed.mesh
        usable = timed.point.violation <= 5 * FEASIBLE and not mesh.has_empty_arcs
        if not usable or mesh.too_coarse or rules.violations(self.frame, mesh.arcs):
            return False
        if timed.cost < self._cost:
            self.best = timed
        return True

    @property
    def _cost(self) -> float:
        return math.inf if self.best is None else self.best.cost

    def _note_rough(self, timed: Timed) -> None:
        better = self._rough is None or timed.cost < self._rough.cost
        if better and timed.point.violation <= 5 * FEASIBLE and not timed.mesh.too_coarse:
            self._rough = timed

    def _salvage(self) -> None:
        """Keep the cheapest rough point if no plan came near it, if possible without slivers."""
        rough = self._rough
        if rough is None:
            return
        if self._cost > rough.cost + _NOTICEABLE * rough.size:
            tidy = Mesh.of(self.frame, self._without_vanished(rough.mesh.arcs))
            self._keep(Timed(tidy, _simulated(tidy.near(rough.point))))
        if self._cost > rough.cost + VANISHED * rough.size:
            self._keep(rough)

    def _vanished(self, arcs: Arcs) -> Array:
        whole_epochs = arcs.pinned[:-1] & arcs.pinned[1:]
        return (self.frame.spans(arcs) <= VANISHED) & ~arcs.needed & ~whole_epochs

    def _without_vanished(self, arcs: Arcs) -> Arcs:
        """Drop them all, or else as many as the rules allow, and mark the others as needed."""
        vanished = self._vanished(arcs)
        rest = self._dropping(arcs, vanished)
        if rest is not None:
            return rest
        dropped = np.zeros_like(vanished)
        for index in np.flatnonzero(vanished):
            dropped[index] = True
            dropped[index] = self._dropping(arcs, dropped) is not None
        marked = replace(arcs, needed=arcs.needed | (vanished & ~dropped))
        return self._dropping(marked, dropped) or marked

    def _dropping(self, arcs: Arcs, dropped: Array) -> Arcs | None:
        frame = self.frame.until(arcs.end)
        rest = frame.without(arcs, dropped)
        if rest is None or not dropped.any():
            return rest
        mended = rules.fitted(frame, rest, np.zeros(len(rest)))
        if mended is None or rules.violations(frame, mended):
            return None
        # Two runs that join may be too long together, and that no small move mends.
        moves = np.abs(frame.position(mended.times) - frame.position(rest.times))
        return mended if moves.max() <= 2 * VANISHED * dropped.sum() else None


def _simulated(point: Point) -> Point:
    return point.instance.simulate(point.controls, point.columns, point.states[0])
