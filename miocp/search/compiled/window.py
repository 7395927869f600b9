"""The compiled search on one instance: load its numbers, take a first plan, then prove."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from miocp.budget import Budget
from miocp.effort import MOST_REGISTERS, WORK_BEFORE_PRICES, WORK_BETWEEN_CHECKS
from miocp.search.compiled.bound import (
    Bound,
    constant_bound,
    load_pricing,
    priced_bound,
    riccati_bound,
)
from miocp.search.compiled.recording import Recording, recording_of, window_data
from miocp.search.compiled.rule_graph import RuleGraph, cheapest_paths
from miocp.search.compiled.tree import INCUMBENT, LEVEL, NODES, WORK, Path, explore
from miocp.search.steppers import TrueStepper
from miocp.solvers.program import Status
from miocp.transcription.instance import FEASIBLE, Instance
from miocp.validation import Array

_NO_GUIDE = np.empty(0, dtype=np.int64)
_NO_CONSTANTS = np.zeros(1)
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Found:
    """The end of a search. With `Status.OPTIMAL` no schedule is better than the best one known.

    Attributes:
        schedule: The best schedule, if it is better than the given incumbent.
        states: Its z at each grid point.
        objective: Its cost, switch costs included.
    """

    status: Status
    schedule: Array | None
    states: Array
    objective: float
    nodes: int


def search_window(
    instance: Instance,
    work: float,
    budget: Budget,
    incumbent: float = math.inf,
    guide: Array | None = None,
    floors: Callable[[Instance], Array] | None = None,
) -> Found | None:
    """Search all schedules of a simulable instance. None if the search does not take it.

    Args:
        guide: A schedule to try first. It need not keep the rules, and its last row is not used.
        floors: Gives a floor under each interval's cost. Without it only a problem with affine
            dynamics and a convex quadratic cost is taken.
    """
    recording = recording_of(instance)
    if recording is None:
        return None
    tapes = *recording.steps, *(recording.forms or ())
    if sum(tape.size for tape in tapes[::2]) * instance.scenario.intervals > MOST_REGISTERS:
        return None
    stepper, sizes = TrueStepper(instance), recording.sizes
    data = window_data(stepper)
    window = recording.quadratic_window(stepper.start, data)
    bound = None if window is None else riccati_bound(window, sizes)
    constants = _constants(instance) if recording.has_constant else _NO_CONSTANTS
    if bound is None:
        least = None if floors is None else floors(instance)
        if least is None or not np.isfinite(least).all():
            return None
        window, bound = None, constant_bound(least - constants - _ROUNDING * abs(constants), sizes)
    rules = recording.rule_graphs.of(instance.switching)
    if rules is None:
        return None

    constant = float(constants.sum()) if recording.has_constant else 0.0
    tree = _Tree(recording, stepper, data, rules, incumbent - constant)
    tree.use(bound)
    if guide is not None and len(guide) > 1:
        tree.dive(recording.modes(guide[:-1]).ravel(), min(work, WORK_BETWEEN_CHECKS))
    tree.search(work if window is None else min(work, tree.work + WORK_BEFORE_PRICES), budget)
    if window is not None and not (tree.done or tree.work >= work or budget.expired):
        limits = _state_limits(instance) - stepper.start
        with np.errstate(all="ignore"):
            tree.use(priced_bound(window, sizes, *limits) or bound)
        tree.search(work, budget)

    objective, schedule = float(tree.path.tally[INCUMBENT]), None
    if objective < incumbent - constant:
        schedule = recording.schedule(tree.path.best.reshape(-1, len(sizes)))
    if tree.done:
        status = Status.OPTIMAL if objective < math.inf else Status.INFEASIBLE
    else:
        status = Status.TIME_LIMIT if budget.expired else Status.WORK_LIMIT
    nodes = int(tree.path.tally[NODES])
    return Found(status, schedule, tree.path.best_states, objective + constant, nodes)


def load_search(instance: Instance, *, nonlinear: bool) -> None:
    """Record the model and load all the compiled code that a search of it may come to use."""
    zeros = np.zeros(instance.scenario.intervals)
    search_window(instance, 0.0, Budget(), floors=(lambda _: zeros) if nonlinear else None)
    recording = recording_of(instance)
    if recording is not None and recording.forms is not None:
        load_pricing()


class _Tree:
    def __init__(
        self,
        recording: Recording,
        stepper: TrueStepper,
        data: Array,
        rules: RuleGraph,
        incumbent: float,
    ) -> None:
        allowance = np.full(len(data), FEASIBLE)
        allowance[0] += stepper.excused
        steps = recording.steps[0].load(data[:-1]), recording.steps[1].load(data[-1:])
        self._model, self._rules = (*steps, allowance, recording.first_flag), rules
        self._rules_to_go = np.empty(len(rules.follower))
        self.path = Path.empty(len(data), recording.sizes, stepper.start)
        self.path.tally[INCUMBENT] = incumbent

    @property
    def done(self) -> bool:
        return bool(self.path.tally[LEVEL] < 0)

    @property
    def work(self) -> float:
        return float(self.path.tally[WORK])

    def use(self, bound: Bound) -> None:
        self._bound = bound
        cheapest_paths(self._rules, bound.prices, self._rules_to_go)

    def dive(self, guide: Array, work: float) -> None:
        self._explore(guide, True, work)

    def search(self, work: float, budget: Budget) -> None:
        """From the root, until the work of all searches so far reaches `work`."""
        restart = True
        while restart or not (self.done or self.work >= work or budget.expired):
            self._explore(_NO_GUIDE, restart, min(work, self.work + WORK_BETWEEN_CHECKS))
            restart = False
            if not self.done:
                tally = self.path.tally
                budget.report(f"{tally[NODES]:.0f} nodes, best {tally[INCUMBENT]:.6g}")

    def _explore(self, guide: Array, restart: bool, work: float) -> None:
        bounds = self._rules, self._bound, self._rules_to_go
        explore(*self._model, *bounds, self.path, guide, restart, float(work))


def _constants(instance: Instance) -> Array:
    """The cost that no choice changes, by interval as the tapes count them."""
    intervals, nodes, end = instance.constant_costs
    constants = intervals + nodes[:-1]
    constants[-1] += nodes[-1] + end[0]
    return constants


def _state_limits(instance: Instance) -> Array:
    """The lower and upper bounds on z after the first grid point."""
    limits = np.full((2, len(instance.initial)), np.inf) * [[-1], [1]]
    stated = np.array([instance.model.stacked(side, "state") for side in ("lower", "upper")])
    limits[:, : stated.shape[1]] = stated
    return limits
