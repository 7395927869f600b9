"""An interior-point method for stage-ordered programs with large stages.

It is the filter line search of Wächter and Biegler, "On the implementation of an interior-point
filter line-search algorithm for large-scale nonlinear programming", on a Riccati recursion. It has
no restoration phase. Where that would be needed it starts again with elastic inequalities, which
may be broken at a quadratic price until the barrier first falls. If that fails too, the caller
turns to Ipopt.

With x the variables w followed by a slack s for each row g, the barrier problem is

    minimise f(w) - mu * sum(log(gaps))  subject to  g(w) - s = 0,

where `gaps` are the distances of x from its finite bounds. With multipliers y for the rows and z
for the bounds, `_Search` takes Newton steps on its optimality conditions, the paper's (4):

    grad f + J'y - z = 0,    g(w) - s = 0,    z * gaps = mu.

Eliminating s and z leaves (H + J'WJ + S) d = -q along the linearised defects, where W and S hold
z / gaps of the slacks and of the variables. `NewtonSystem` solves that. The rest is the paper's:

| Here | There |
|---|---|
| `_errors` | The scaled optimality error (5) and (6) |
| The barrier's decrease in `run` | (7) |
| `_longest` | The fraction-to-the-boundary rule (8) and (15) |
| `_accepts` | Decrease (18), switching and Armijo conditions (19) and (20), filter (22) |
| The inner loop of `_step` | Second-order corrections, section 2.4 |
| `_move` | The reset of z (16) |
| `_factorise` | Inertia correction, section 3.1, but stage by stage |

An elastic row is g(w) - s = give * y, which is the penalty (g(w) - s)² / (2 give).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from miocp.budget import Budget
from miocp.effort import INTERIOR_POINT_ITERATIONS
from miocp.lazy import sparse
from miocp.solvers.batch import Batch
from miocp.solvers.ipopt import Bounds, NlpResult
from miocp.solvers.native.riccati import NewtonSystem, Staging
from miocp.solvers.plateau import PLATEAU_FEASIBILITY, PLATEAU_STATIONARITY, Plateau
from miocp.solvers.program import Status
from miocp.validation import Array

_TOLERANCE, _FEASIBILITY, _LEAST_BARRIER = 1e-6, 5e-8, 2e-9
# Steps that jam against broken inequalities inflate the multipliers, and so the regularisation.
_JAMMED = 1e5
# Equality rows other than defects enter the recursion as a proximal penalty of this weight.
_EQUALITY_WEIGHT = 1e7

# Predictions in a row that must lie above a cutoff for the search to give up.
_PATIENCE = 4
# Stages on either side of a nonconvex one that are regularised with it.
_REACH = 4
# Failed line searches that are tried again with a damped step.
_SECOND_TRIES = 2
# The barrier falls early and in small steps, and superlinearly only from here down. A steep fall
# jams the steps against the bounds.
_STEEP_BELOW = 1e-5


class _Opening(NamedTuple):
    """How a search begins.

    Attributes:
        barrier: The first barrier parameter. A large one leads away from a good start.
        push: How far the start is moved inside its bounds, relative to their size.
    """

    barrier: float
    push: float


_COLD, _WARM, _NEAR = _Opening(1e-2, 0.1), _Opening(1e-3, 0.01), _Opening(2e-5, 1e-3)


class StagewiseSolver:
    """Takes the arguments of `NlpSolver`, but no bounds that fix a state after the first."""

    def __init__(
        self, nlp: Mapping[str, Any], derivatives: Mapping[str, ca.Function], staging: Staging
    ) -> None:
        self.values = Batch(ca.Function("values", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]]))
        self.gradient, self.jacobian, self.hessian = (
            Batch(derivatives[name]) for name in ("grad_f", "jac_g", "hess_lag")
        )
        pattern = derivatives["jac_g"].sparsity_out(1)
        self.system = NewtonSystem(staging, pattern, derivatives["hess_lag"].sparsity_out(0))
        entries = (np.zeros(pattern.nnz()), pattern.row(), pattern.colind())
        self.transposed = sparse.csr_array(entries, shape=pattern.shape[::-1])

    def solve(
        self,
        start: Array,
        bounds: Bounds,
        budget: Budget,
        parameters: Array,
        duals: tuple[Array, Array] | None = None,
        cutoff: float = np.inf,
        far: bool = False,
    ) -> NlpResult:
        """As `NlpSolver.solve`, but it gives up once it is heading for a cost above `cutoff`.

        Args:
            far: The start is far from a solution, even if it keeps the dynamics.
        """
        with np.errstate(all="ignore"):
            arguments = (self, start, bounds, parameters, duals)
            if duals is not None and not far and self._is_near(start, parameters):
                result = _Search(*arguments, _NEAR).run(budget, cutoff)
                if result.hopeless or result.status in (Status.OPTIMAL, Status.TIME_LIMIT):
                    return result
            result = _Search(*arguments, _COLD if duals is None else _WARM).run(budget, cutoff)
            if result.status is Status.FAILED:
                result = _Search(*arguments, elastic=True).run(budget, cutoff)
            return result

    def _is_near(self, start: Array, parameters: Array) -> bool:
        """A shifted or slightly changed solution keeps the dynamics of most intervals."""
        defects = self.values.nonzeros(start[None], parameters[None])[1][0][self.system.defects]
        return bool(np.mean(np.abs(defects).max(axis=1) > 1e-5) <= 0.2)


@dataclass(frozen=True, eq=False)
class _Trial:
    """A point x, which holds the variables and then a slack for each row."""

    x: Array
    cost: float
    residuals: Array
    gaps: Array  # to each finite bound
    infeasibility: float
    penalty: float

    def merit(self, barrier: float) -> float:
        return self.cost + self.penalty - barrier * float(np.log(self.gaps).sum())


def _is_nearly_optimal(iterate: tuple[float, _Trial, Array, Array]) -> bool:
    error, point, bound_duals, _ = iterate
    is_tight = bound_duals @ point.gaps <= 10 * _TOLERANCE * abs(point.cost)
    is_feasible = abs(point.residuals).max() <= PLATEAU_FEASIBILITY
    return bool(error <= PLATEAU_STATIONARITY and is_feasible and is_tight)


class _Search:
    def __init__(
        self,
        solver: StagewiseSolver,
        start: Array,
        bounds: Bounds,
        parameters: Array,
        duals: tuple[Array, Array] | None,
        opening: _Opening = _COLD,
        elastic: bool = False,
    ) -> None:
        self.solver, self.system, self.parameters = solver, solver.system, parameters[None]
        self.size, self.iterations = len(start), 0
        lower = np.append(bounds.lower, bounds.row_lower)
        upper = np.append(bounds.upper, bounds.row_upper)
        self.fixed = lower == upper
        self.idle = np.isinf(bounds.row_lower) & np.isinf(bounds.row_upper)
        sides = [np.flatnonzero(np.isfinite(limit) & ~self.fixed) for limit in (lower, upper)]
        self.bounded = np.concatenate(sides)
        self.unequal = ~self.fixed[self.size :] & ~self.idle
        self.limits = np.append(lower[sides[0]], upper[sides[1]])
        self.signs = np.repeat([1.0, -1.0], [len(side) for side in sides])

        self.opening, self.barrier = opening, opening.barrier
        push = opening.push if duals is None else min(opening.push, _WARM.push)
        margins = push * np.minimum(np.maximum(1, np.abs([lower, upper])), upper - lower)
        margins[np.isinf(margins)] = 0.0
        lower, upper = lower + margins[0], upper - margins[1]
        w = np.clip(start, lower[: self.size], upper[: self.size])
        rows = solver.values.nonzeros(w[None], self.parameters)[1][0]
        self.row_scale = np.ones(len(rows))
        x = np.clip(np.append(w, rows), lower, upper)
        self._differentiate(x)
        np.maximum.at(self.row_scale, solver.transposed.indices, abs(solver.transposed.data) / 100)
        # How far each row may give way per unit of its multiplier.
        self.give = elastic * self.unequal * self.row_scale**2 * opening.barrier
        self.point = self._trial(x)
        self.bound_duals = self.barrier / self.point.gaps
        self.row_duals = -self._spread(self.signs * self.bound_duals)[self.size :]
        if duals is not None:
            self.row_duals = np.where(self.idle, 0.0, duals[1])
            given = -self.signs * np.append(*duals)[self.bounded]
            self.bound_duals = np.maximum(self.bound_duals, given)
        self.filter: list[tuple[float, float]] = []
        self.first_infeasibility = max(1.0, self.point.infeasibility)
        self.regularisation, self.damping = np.zeros((2, self.system.staging.stages + 1))

    def run(self, budget: Budget, cutoff: float = np.inf) -> NlpResult:
        status, opening, above, second_tries = Status.WORK_LIMIT, self.opening, 0, _SECOND_TRIES
        plateau = Plateau[tuple[float, _Trial, Array, Array]](_is_nearly_optimal)
        while self.iterations < INTERIOR_POINT_ITERATIONS:
            budget.report(f"interior-point iteration {self.iterations}")
            self._differentiate(self.point.x)
            errors = self._errors()
            if errors(0.0) <= _TOLERANCE and self._is_feasible_and_tight():
                status = Status.OPTIMAL
                break
            error = errors(0.0) / max(np.abs(self.gradient).max(), 1e-300)
            best = plateau.end(
                self.point.cost, (error, self.point, self.bound_duals, self.row_duals)
            )
            if best is not None:
                status, (_, self.point, self.bound_duals, self.row_duals) = Status.OPTIMAL, best
                break
            while _LEAST_BARRIER < self.barrier >= errors(self.barrier) / self._leeway:
                steep = self.barrier**1.5 if self.barrier < _STEEP_BELOW else np.inf
                self.barrier = max(min(0.2 * self.barrier, steep), _LEAST_BARRIER)
                self.filter = []
                if self.give.any():
                    self.give[:] = 0.0
                    self.point = self._trial(self.point.x)
                    errors = self._errors()
            jammed = self.barrier == opening.barrier and self.regularisation.max() > _JAMMED
            jammed &= not self.give.any()
            if budget.expired or jammed or not self._factorise():
                status = Status.TIME_LIMIT if budget.expired else Status.FAILED
                break
            above = above + 1 if cutoff < np.inf and self._heads_above(cutoff) else 0
            if above == _PATIENCE:
                break
            if not self._step():
                if second_tries == 0:
                    status = Status.FAILED
                    break
                # A stage that is only just convex gives a wild step, so all stages are damped.
                second_tries -= 1
                self.damping[:] = 10 * max(self.regularisation.max(), 0.1)
                self.filter = []
            self.iterations += 1
        bound_duals = -self._spread(self.signs * self.bound_duals)[: self.size]
        x, cost = self.point.x[: self.size], self.point.cost
        duals, hopeless = (bound_duals, self.row_duals), above == _PATIENCE
        return NlpResult(status, status.value, x, cost, *duals, self.iterations, hopeless)

    @property
    def _leeway(self) -> float:
        """The barrier falls once the error is within this multiple of it."""
        if self.give.any():  # the rows must be nearly kept before they turn rigid
            return 10
        return 300 if self.opening is _COLD else 1000

    def _heads_above(self, cutoff: float) -> bool:
        """Whether the cost after a full Newton step with no barrier is clearly above the cutoff.

        That predicts the final cost long before the iterates reach it, mostly from below. The
        margin allows for a nonconvex problem's later gains, which shrink with the barrier.
        """
        step = self._direction(self.point.residuals, 0.0)[0][: self.size]
        margin = min(self.barrier**0.5, 0.02) * max(abs(cutoff), 1.0)
        return bool(self.point.cost + self.gradient @ step > cutoff + margin)

    def _is_feasible_and_tight(self) -> bool:
        """Each bound's small share of the duality gap adds up in the cost."""
        gap = self.bound_duals @ self.point.gaps
        allowed = max(_TOLERANCE * abs(self.point.cost) / 2, 10 * _LEAST_BARRIER * len(self.limits))
        return bool(abs(self.point.residuals).max() <= _FEASIBILITY and gap <= allowed)

    def _trial(self, x: Array) -> _Trial:
        (cost,), (rows,) = self.solver.values.nonzeros(x[None, : self.size], self.parameters)
        gaps = self.signs * (x[self.bounded] - self.limits)
        # A slack takes its row's value wherever that brings it no nearer to a bound.
        reset = np.append(x[: self.size], rows)
        too_near = ~(self.signs * (reset[self.bounded] - self.limits) >= gaps)
        x = np.where(self.fixed | (self._spread(too_near) > 0), x, reset)
        gaps = self.signs * (x[self.bounded] - self.limits)
        residuals = np.where(self.idle, 0.0, rows - x[self.size :])
        elastic = self.give > 0
        penalty = (residuals[elastic] ** 2 / self.give[elastic]).sum() / 2
        infeasibility = abs(residuals / self.row_scale)[~elastic].sum()
        return _Trial(x, float(cost[0]), residuals, gaps, float(infeasibility), float(penalty))

    def _differentiate(self, x: Array) -> None:
        inputs = x[None, : self.size], self.parameters
        self.gradient = self.solver.gradient.nonzeros(*inputs)[1][0]
        self.solver.transposed.data = self.solver.jacobian.nonzeros(*inputs)[1][0]

    def _spread(self, per_bound: Array) -> Array:
        return np.bincount(self.bounded, per_bound, len(self.fixed))

    def _stationarity(self, bound_duals: Array) -> Array:
        slopes = np.append(self.gradient + self.solver.transposed @ self.row_duals, -self.row_duals)
        return np.where(self.fixed, 0.0, slopes - self._spread(self.signs * bound_duals))

    def _errors(self) -> Any:
        """The error in the optimality conditions, as a function of the barrier parameter."""
        scale = max(1.0, np.abs(np.append(self.row_duals, self.bound_duals)).mean() / 100)
        dual = np.abs(self._stationarity(self.bound_duals)).max() / scale
        primal = np.abs((self.point.residuals - self.give * self.row_duals) / self.row_scale).max()
        products = self.bound_duals * self.point.gaps
        return lambda barrier: np.max(
            [dual, primal, np.abs(products - barrier).max(initial=0.0) / scale]
        )

    def _factorise(self) -> bool:
        """Add the least curvature to the free variables that makes the Newton system convex.

        Adding it to the states too, as Ipopt must, inflates the multipliers and doubles the
        number of iterations. Adding it to all stages lets one hard hour slow a whole week.
        """
        inputs = (
            self.point.x[None, : self.size],
            self.parameters,
            np.ones((1, 1)),
            self.row_duals[None],
        )
        hessian = self.solver.hessian.nonzeros(*inputs)[0][0]
        if not self.system.linearise(self.solver.transposed.data, self.fixed[: self.size]):
            return False
        curvature = self._spread(self.bound_duals / self.point.gaps)
        self.weights = np.where(self.fixed, _EQUALITY_WEIGHT, curvature)[self.size :]
        self.weights[self.idle] = self.weights[self.system.defects] = 0.0
        self.firmness = 1 / (1 + self.give * self.weights)
        self.weights *= self.firmness
        self.system.load(hessian, self.weights, curvature[: self.size])
        shifts, last, reach = self.damping.copy(), len(self.damping) - 1, _REACH
        failed = len(shifts)
        while (stage := self.system.factorise(shifts, last)) >= 0:
            # The cause may lie in the cost-to-go, so repeated failures reach ever further.
            reach = reach + _REACH if stage >= failed - reach else _REACH
            failed, last = stage, min(stage + reach, len(shifts) - 1)
            known = self.regularisation[stage]
            first = max(known / 3, 1e-14) if known else 1e-6
            shift = max(shifts[stage] * (8 if known else 100), first)
            if shift > 1e12:
                return False
            near = shifts[max(stage - reach, 0) : last + 1]
            np.maximum(near, shift, out=near)
        self.regularisation = np.where(shifts > 0, shifts, self.regularisation)
        return True

    def _direction(self, residuals: Array, barrier: float) -> tuple[Array, Array]:
        """The Newton step in x and in the rows' multipliers."""
        slopes = self._stationarity(barrier / self.point.gaps)
        transposed, defects = self.solver.transposed, self.system.defects
        residuals = residuals - self.give * self.row_duals
        pull = self.weights * residuals + self.firmness * slopes[self.size :]
        step, defect_duals = self.system.solve(
            slopes[: self.size] + transposed @ pull, residuals[defects]
        )
        change = step @ transposed
        dual_step = pull + self.weights * change
        dual_step[defects] = defect_duals
        slack_step = np.where(self.unequal, change + residuals - self.give * dual_step, 0.0)
        return np.append(step, slack_step), dual_step

    def _longest(self, values: Array, changes: Array) -> float:
        fraction = max(0.99, 1 - self.barrier)
        return fraction / max(fraction, float((-changes / values).max(initial=0.0)))

    def _step(self) -> bool:
        point = self.point
        step, dual_step = self._direction(point.residuals, self.barrier)
        gap_step = self.signs * step[self.bounded]
        slope = self.gradient @ step[: self.size] - self.barrier * (gap_step / point.gaps).sum()
        elastic = self.give > 0
        if elastic.any():
            stretch = step[: self.size] @ self.solver.transposed - step[self.size :]
            slope += (point.residuals * stretch)[elastic] @ (1 / self.give[elastic])
        was_damped, self.damping = self.damping.any(), np.zeros_like(self.damping)
        length = first_length = self._longest(point.gaps, gap_step)
        while length > 1e-6 * first_length:
            trial = self._trial(point.x + length * step)
            if self._accepts(trial, length * slope):
                # The model is too flat to be trusted. Damping on top of damping would only grow.
                if length < first_length / 10 and not was_damped:
                    self.damping = 4 * self.regularisation
                return self._move(trial, step, length * dual_step)
            residuals, reach, worst = point.residuals, length, np.inf
            # Second-order corrections, for as long as they shrink the infeasibility.
            for _ in range(
                4 if length == first_length and trial.infeasibility >= point.infeasibility else 0
            ):
                residuals = np.where(elastic, residuals, reach * residuals + trial.residuals)
                corrected, corrected_duals = self._direction(residuals, self.barrier)
                reach = self._longest(point.gaps, self.signs * corrected[self.bounded])
                trial = self._trial(point.x + reach * corrected)
                if self._accepts(trial, length * slope):
                    return self._move(trial, corrected, reach * corrected_duals)
                if not trial.infeasibility < 0.99 * worst:
                    break
                worst = trial.infeasibility
            length /= 2
        return False

    def _accepts(self, trial: _Trial, predicted: float) -> bool:
        infeasibility, merit = self.point.infeasibility, self.point.merit(self.barrier)
        new = trial.merit(self.barrier) - 1e-13 * abs(merit)
        if not np.isfinite(new) or not trial.infeasibility <= 1e4 * self.first_infeasibility:
            return False
        if any(trial.infeasibility >= old and new >= old_merit for old, old_merit in self.filter):
            return False
        nearly_feasible = infeasibility <= 1e-4 * self.first_infeasibility
        if nearly_feasible and predicted < 0 and (-predicted) ** 2.3 > infeasibility**1.1:
            return bool(new <= merit + 1e-8 * predicted)
        corner = ((1 - 1e-5) * infeasibility, merit - 1e-8 * infeasibility)
        if trial.infeasibility > corner[0] and new > corner[1]:
            return False
        self.filter.append(corner)
        return True

    def _move(self, trial: _Trial, step: Array, dual_step: Array) -> bool:
        gaps, duals = self.point.gaps, self.bound_duals
        change = (self.barrier - duals * self.signs * step[self.bounded]) / gaps - duals
        moved, central = duals + self._longest(duals, change) * change, self.barrier / trial.gaps
        self.point, self.row_duals = trial, self.row_duals + dual_step
        self.bound_duals = np.clip(moved, central / 1e10, central * 1e10)
        return True
