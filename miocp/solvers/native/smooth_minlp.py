"""A smooth MINLP, split into its mixed-integer linear set and its nonlinear rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from miocp.budget import Budget
from miocp.errors import SolveError
from miocp.lazy import sparse
from miocp.limits import FEASIBILITY_TOLERANCE
from miocp.solvers.ipopt import Bounds, NlpResult, NlpSolver
from miocp.solvers.program import Program
from miocp.validation import Array

_SLACK = 1e-9
_PRESOLVE_PASSES = 3
# Ipopt iterations for one step. A trial that needs more has almost always diverged.
_BRIEF = 100


class SmoothProgram:
    """What is built once: derivatives, and an NLP with a priced slack in each nonlinear row.

    Args:
        nlp: CasADi's dictionary of x, p, f and g.
        linear: Which rows are affine in x.
        derivatives: As for `NlpSolver`; by default CasADi's own.
    """

    def __init__(
        self,
        nlp: Mapping[str, Any],
        linear: Array,
        derivatives: Mapping[str, ca.Function] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.linear = linear
        self.values = ca.Function("nlp", dict(nlp), ["x", "p"], ["f", "g"])
        estimated = (options or {}).get("hessian_approximation") == "limited-memory"
        derivatives = derivatives or _derivatives(self.values, curvature=not estimated)
        self.gradient, self.jacobian = derivatives["grad_f"], derivatives["jac_g"]
        self.hessian = hessian = derivatives["hess_lag"]
        self.pattern = _pattern(self.jacobian.sparsity_out(1))
        second = _pattern(hessian.sparsity_out(0))
        # Only in these variables does the linear model of the penalised cost err.
        self.curved = (second + second.T).sum(axis=0) + self.pattern[~linear].sum(axis=0) > 0
        self.curved |= estimated

        penalised = int((~linear).sum())
        x, p = ca.MX.sym("x", self.values.numel_in(0)), ca.MX.sym("p", self.values.numel_in(1))
        slack, price, stiffness = (ca.MX.sym(name, penalised) for name in ("s", "y", "rho"))
        weight, duals = ca.MX.sym("weight"), ca.MX.sym("duals", len(linear))
        rows = np.flatnonzero(~linear).tolist()
        placing = ca.DM(ca.Sparsity.triplet(len(linear), penalised, rows, range(penalised)), 1.0)
        penalty, shift = ca.dot(price + stiffness * slack / 2, slack), ca.mtimes(placing, slack)
        inputs = [ca.vertcat(x, slack), ca.vertcat(p, price, stiffness)]
        (f, slope), (g, matrix) = self.gradient(x, p), self.jacobian(x, p)
        first = [f + penalty, ca.vertcat(slope, price + stiffness * slack)]
        curvature = ca.diagcat(hessian(x, p, weight, duals), ca.diag(weight * stiffness))
        elastic_derivatives = {
            "grad_f": ca.Function("grad_f", inputs, first),
            "jac_g": ca.Function("jac_g", inputs, [g - shift, ca.horzcat(matrix, -placing)]),
            "hess_lag": ca.Function("hess_lag", [*inputs, weight, duals], [curvature]),
        }
        f, g = self.values(x, p)
        elastic = {"x": inputs[0], "p": inputs[1], "f": f + penalty, "g": ca.densify(g - shift)}
        self.solver = NlpSolver(elastic, elastic_derivatives, options)
        self.brief_solver = NlpSolver(
            elastic, elastic_derivatives, {"max_iter": _BRIEF, **(options or {})}
        )


@dataclass(frozen=True, eq=False)
class Penalty:
    """Charges y s + s² / (2 μ) for the shift s that brings each nonlinear row within its limits."""

    multipliers: Array
    mu: Array


@dataclass(frozen=True, eq=False)
class Feasible:
    """A point that keeps everything, with the multipliers of the nonlinear rows."""

    x: Array
    objective: float
    multipliers: Array


class Minlp:
    """Minimise f(x) with `lower <= c(x) <= upper`, over x in `region`.

    Args:
        at: Any point at which the derivatives are finite.

    Attributes:
        region: The bounds, linear rows and integrality.
    """

    def __init__(
        self, smooth: SmoothProgram, parameters: Array, bounds: Bounds, integer: Array, at: Array
    ) -> None:
        self.smooth, self.parameters, self.bounds = smooth, parameters, bounds
        self.integer, self.size, linear = integer, len(integer), smooth.linear
        self.lower, self.upper = bounds.row_lower[~linear], bounds.row_upper[~linear]
        g, jacobian = self.rows(at)
        matrix = jacobian[linear]
        matrix.eliminate_zeros()
        offsets = g[linear] - matrix @ at
        if not np.isfinite(offsets).all():
            raise SolveError("A linear constraint is not finite. Check its numbers.")
        limits = (bounds.row_lower[linear] - offsets, bounds.row_upper[linear] - offsets)
        self._linear = Program(
            np.zeros(self.size), matrix, *limits, bounds.lower, bounds.upper, integer
        )
        self.region = self._linear
        self.integer_cost: Callable[[Array], float] = lambda _: 0.0

    def restrict(self, region: Program, integer_cost: Callable[[Array], float]) -> None:
        """Add rows and costs on the integers, stated through variables that follow x.

        Args:
            integer_cost: The least cost of `region` with the integers of x.
        """
        self.region, self.integer_cost = region, integer_cost

    @cached_property
    def has_logic(self) -> bool:
        """Whether a linear row ties an integer to a continuous variable that enters nonlinearly."""
        uses, curved = abs(self._linear.matrix), self.smooth.curved & ~self.integer
        return bool(((uses @ self.integer > 0) & (uses @ curved > 0)).any())

    def values(self, x: Array) -> tuple[float, Array]:
        """The cost, and the nonlinear rows."""
        f, g = self.smooth.values(x, self.parameters)
        return float(f) + self.integer_cost(x), g.full().ravel()[~self.smooth.linear]

    def gradient(self, x: Array) -> Array:
        return self.smooth.gradient(x, self.parameters)[1].full().ravel()

    def rows(self, x: Array) -> tuple[Array, sparse.csr_array]:
        """All rows, and their Jacobian."""
        g, jacobian = self.smooth.jacobian(x, self.parameters)
        return g.full().ravel(), sparse.csr_array(jacobian.sparse())

    def hessian(self, x: Array, multipliers: Array) -> sparse.csr_array:
        """Of the Lagrangian, with a multiplier for each row."""
        upper = self.smooth.hessian(x, self.parameters, 1.0, multipliers).sparse()
        return sparse.csr_array(upper + sparse.triu(upper, 1).T)

    def violation(self, x: Array) -> float:
        """The largest violation of a nonlinear row."""
        c = self.values(x)[1]
        if not np.isfinite(c).all():
            return np.inf
        return float(np.abs(c - np.clip(c, self.lower, self.upper)).max(initial=0.0))

    def in_region(self, x: Array) -> bool:
        return self._linear.violation(x) <= FEASIBILITY_TOLERANCE

    def augmented(self, x: Array, penalty: Penalty) -> tuple[float, Array]:
        """The augmented Lagrangian, which is at most f where x is feasible, and the shifts s."""
        f, c = self.values(x)
        with np.errstate(all="ignore"):
            shifts = c - np.clip(c + penalty.mu * penalty.multipliers, self.lower, self.upper)
            value = f + (penalty.multipliers + shifts / penalty.mu / 2) @ shifts
        return (float(value) if np.isfinite(value) else np.inf), shifts

    def relax(
        self, start: Array, budget: Budget, box: tuple[Array, Array] | None = None
    ) -> NlpResult:
        """The NLP without integrality, within the bounds or a smaller box."""
        lower, upper = box or (self.bounds.lower, self.bounds.upper)
        return self._optimise(start, lower, upper, budget, None)

    def refine(self, x: Array, budget: Budget, penalty: Penalty | None = None) -> NlpResult:
        """The NLP with the integers of x fixed; with a penalty, its rows may be broken."""
        lower = np.where(self.integer, x, self.bounds.lower)
        upper = np.where(self.integer, x, self.bounds.upper)
        return self._optimise(x, lower, upper, budget, penalty)

    def feasible(self, result: NlpResult) -> Feasible | None:
        """The last iterate of `refine`, if it keeps everything."""
        x, nonlinear = result.x, ~self.smooth.linear
        objective = self.values(x)[0]
        close = self.violation(x) <= FEASIBILITY_TOLERANCE / 2
        if not (np.isfinite(objective) and close and self.in_region(x)):
            return None
        # A row that the integers have switched off can have any multiplier.
        moves = abs(self.rows(x)[1][nonlinear]) @ ~self.integer > 0
        return Feasible(x, objective, np.where(moves, result.row_duals[nonlinear], 0.0))

    def _optimise(
        self, start: Array, lower: Array, upper: Array, budget: Budget, penalty: Penalty | None
    ) -> NlpResult:
        linear, count = self.smooth.linear, len(self.lower)
        lower, upper, implied = self._presolve(lower, upper)
        start, dropped = np.clip(start, lower, upper), np.zeros(len(linear), dtype=bool)
        dropped[linear] = implied
        if penalty is None:
            dropped |= self.smooth.pattern @ (lower < upper) == 0
            reach, shifts, prices = np.zeros(count), np.zeros(count), np.zeros(2 * count)
        else:
            reach, shifts = np.full(count, np.inf), np.nan_to_num(self.augmented(start, penalty)[1])
            prices = np.append(penalty.multipliers, 1 / penalty.mu)
        # Opposite inequalities, as big-M makes of an equation, would leave Ipopt no interior.
        room = np.where(dropped, np.inf, _SLACK * (self.bounds.row_lower < self.bounds.row_upper))
        bounds = Bounds(
            np.append(lower, -reach),
            np.append(upper, reach),
            self.bounds.row_lower - room,
            self.bounds.row_upper + room,
        )
        parameters = np.append(self.parameters, prices)
        solver = self.smooth.solver if penalty is None else self.smooth.brief_solver
        result = solver.solve(np.append(start, shifts), bounds, budget, parameters)
        return replace(result, x=np.clip(result.x[: self.size], lower, upper))

    def _presolve(self, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """Turn linear rows in one free variable into bounds. Also returns the rows so settled."""
        rows, lower, upper = self._linear, lower.copy(), upper.copy()
        settled = np.zeros(len(rows.row_lower), dtype=bool)
        for _ in range(_PRESOLVE_PASSES):
            free = lower < upper
            held, rest = rows.matrix @ np.where(free, 0.0, lower), rows.matrix[:, free]
            counts = np.diff(rest.indptr)
            single = np.flatnonzero((counts == 1) & ~settled)
            first = rest.indptr[single]
            columns, slopes = np.flatnonzero(free)[rest.indices[first]], rest.data[first]
            ends = (np.array([rows.row_lower, rows.row_upper]) - held)[:, single] / slopes
            np.maximum.at(lower, columns, ends.min(axis=0))
            np.minimum.at(upper, columns, ends.max(axis=0))
            met = free & (lower > upper - _SLACK)
            lower[met] = upper[met] = np.clip(lower, self.bounds.lower, self.bounds.upper)[met]
            settled |= counts <= 1
        return lower, upper, settled


def _derivatives(nlp: ca.Function, *, curvature: bool) -> dict[str, ca.Function]:
    second = (["x", "p", "lam:f", "lam:g"], ["triu:hess:gamma:x:x"], {"gamma": ["f", "g"]})
    if curvature:
        hessian = nlp.factory("hess_lag", *second)
    else:
        inputs = [*nlp.mx_in(), ca.MX.sym("weight"), ca.MX.sym("duals", nlp.numel_out(1))]
        hessian = ca.Function("hess_lag", inputs, [ca.MX(nlp.numel_in(0), nlp.numel_in(0))])
    return {
        "grad_f": nlp.factory("grad_f", ["x", "p"], ["f", "densify:grad:f:x"]),
        "jac_g": nlp.factory("jac_g", ["x", "p"], ["g", "jac:g:x"]),
        "hess_lag": hessian,
    }


def _pattern(sparsity: ca.Sparsity) -> sparse.csr_array:
    return sparse.csr_array(ca.DM(sparsity, 1.0).sparse())
