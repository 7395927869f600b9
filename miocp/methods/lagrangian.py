"""The mixed-integer augmented Lagrangian method, which never relaxes integrality."""

import math
from dataclasses import dataclass, fields, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from miocp.errors import InfeasibleError, ModelError, SolveError
from miocp.methods.base import Method, Outcome
from miocp.methods.linearity import affine_rows
from miocp.methods.relaxed import Relaxed, check_relaxation
from miocp.methods.run import Run, out_of_time
from miocp.solvers.augmented_lagrangian import AugmentedLagrangian, Settings
from miocp.solvers.gurobi import require_gurobi
from miocp.solvers.ipopt import NlpSolver
from miocp.solvers.linear_steps import MILP_BACKENDS
from miocp.solvers.minlp import Feasible, Minlp, SmoothProgram
from miocp.switching.checker import switch_cost
from miocp.switching.inequalities import inequalities
from miocp.transcription.bounds import bounds_at
from miocp.transcription.instance import FEASIBLE, Instance, Point
from miocp.validation import Array, choice, count, number

_RESCUE_MILPS = 200
_BUILT: WeakKeyDictionary[NlpSolver, SmoothProgram] = WeakKeyDictionary()


@dataclass(frozen=True)
class Lagrangian(Method):
    """Penalises the nonlinear rows, and steps by MILPs that keep the linear ones and the rules.

    Args:
        backend: The MILP solver: "highs" or "gurobi".
        tolerance: The predicted decrease, relative to the cost, at which a point is critical.
        patience: How many of the shortest changes of the integers may fail in a row before they
            are held. More finds better plans, with more MILPs.
        max_rounds: The most updates of multipliers and penalty.
        max_milps: The most MILPs.
        nlp_steps: Follow each change of the integers by an NLP. False leaves the MILPs to find the
            continuous variables too, which takes many more of them.
        relaxation: The options of the relaxed problem, whose projected solution is the start.
    """

    name = "lagrangian"
    _improves_start = True
    backend: str = "highs"
    tolerance: float = 1e-6
    patience: int = 8
    max_rounds: int = 50
    max_milps: int = 1000
    nlp_steps: bool = True
    relaxation: Relaxed = Relaxed()

    def __post_init__(self) -> None:
        choice("back end of Lagrangian", self.backend, MILP_BACKENDS)
        number("tolerance", self.tolerance, 0, strict=True)
        for name in ("patience", "max_rounds", "max_milps"):
            count(name, getattr(self, name), 1)
        if not isinstance(self.nlp_steps, bool):
            raise ModelError(f"nlp_steps must be True or False, not {self.nlp_steps!r}.")
        check_relaxation(self.relaxation)

    def _settings(self) -> Settings:
        if self.backend == "gurobi":
            require_gurobi()
        return Settings(**{own.name: getattr(self, own.name) for own in fields(Settings)})

    def _search(self, run: Run) -> Outcome:
        settings, instance = self._settings(), run.instance
        run.resolve_start()
        start, multipliers = self._start(run)
        with run.budget.timed("build"):
            minlp = _as_minlp(start)

        def point_of(x: Array) -> Point:
            return instance.settle(x * instance.built.scale)

        def keep(found: Feasible) -> None:
            point = point_of(found.x)
            if instance.simulable or point.violation > 5 * FEASIBLE:
                run.resolve(point.columns, point)
            else:
                run.keep(point)

        budget = run.search_budget()
        solver = AugmentedLagrangian(minlp, settings, budget, keep)

        def resolve_last() -> None:
            if solver.last is not None:
                last = point_of(solver.last)
                run.resolve(last.columns, last)

        if multipliers is not None:
            multipliers = multipliers[~minlp.smooth.linear]
        try:
            reason = solver.solve(start.w / instance.built.scale, multipliers)
        except InfeasibleError as error:
            if error.proved:
                raise
            resolve_last()
            raise InfeasibleError(f"{error} For example: {run.failure}") from error
        finally:
            run.details |= solver.figures
        if not run.plans or (budget.expired and not run.budget.expired):
            resolve_last()
        if not run.plans and budget.expired:
            raise out_of_time(budget)
        return Outcome(reason)

    def _start(self, run: Run) -> tuple[Point, Array | None]:
        """The point to project, and the multipliers of its rows if it has any."""
        if run.start is not None:
            return (run.plans[0] if run.plans else run.start), None
        try:
            relaxed = self.relaxation._solve(run)
        except SolveError as error:
            if isinstance(error, InfeasibleError) and error.proved:
                raise
            return run.guess, None
        return relaxed, relaxed.duals[1] if relaxed.duals and run.relaxed_converged else None


def rescue(run: Run, effort: float) -> Outcome | None:
    """For a run that rounding and repair have left with no plan. None if this finds none either."""
    failure, details, budget = run.failure, dict(run.details), run.search_budget()
    if run.plans or run.relaxed is None or budget.expired:
        return None
    try:
        outcome = Lagrangian(max_milps=math.ceil(effort * _RESCUE_MILPS))._search(run)
    except SolveError as error:
        if isinstance(error, InfeasibleError) and error.proved:
            raise
        outcome = Outcome(str(error))
    if not run.plans:
        # A search that was cut short is no evidence of infeasibility.
        run.failure = out_of_time(budget) if budget.expired else failure or run.failure
        run.details = details
        return None
    return Outcome(f"rounding found no plan, so 'lagrangian' took over: {outcome.reason}")


def _as_minlp(at: Point) -> Minlp:
    """The instance in its scaled variables, with the switching rules among the linear rows."""
    instance, bounds = at.instance, bounds_at(at)
    layout, scale = instance.layout, instance.built.scale
    integer = np.zeros(layout.size, dtype=bool)
    integer[layout.columns] = True
    scaled = replace(bounds, lower=bounds.lower / scale, upper=bounds.upper / scale)
    minlp = Minlp(_smooth(instance), instance.parameters, scaled, integer, at.w / scale)

    rules = inequalities(instance.switching)
    region = minlp.region.with_variables(np.zeros(rules.extra), 0.0, 1.0)
    where = np.append(layout.columns.ravel(), np.arange(layout.size, len(region.cost)))
    placing = sparse.eye_array(len(region.cost), format="csr")[where]
    region = replace(region, cost=placing.T @ rules.cost, offset=rules.offset)
    minlp.restrict(
        region.with_rows(rules.matrix @ placing, -np.inf, rules.upper),
        lambda x: switch_cost(instance.switching, np.round(x[layout.columns])),
    )
    return minlp


def _smooth(instance: Instance) -> SmoothProgram:
    solver, layout = instance.built.nlp(instance.ipopt), instance.layout
    if solver not in _BUILT:
        linear = np.zeros(layout.height, dtype=bool)
        linear[layout.defects] = affine_rows(instance.stages.interval.function, 2)
        for piece, rows in zip(instance.stages.pieces, layout.rows):
            linear[rows] = affine_rows(piece.function, 3)
        _BUILT[solver] = SmoothProgram(solver.nlp, linear, solver.derivatives, instance.ipopt)
    return _BUILT[solver]
