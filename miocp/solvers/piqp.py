"""Convex QPs on PIQP, solved again and again under changing bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import piqp

from miocp.lazy import sparse
from miocp.solvers.big_m import WideRows
from miocp.solvers.program import Program, Result, Status
from miocp.solvers.scaling import Scaling
from miocp.validation import Array

_LARGE = 20_000  # nonzeros
_FAR_OUT = 2.0**13  # times a variable's typical size


class QpSolver:
    """The relaxation of a program in any units, set up once for many solves.

    A row with a wide big-M holds exactly once its binaries are fixed, and until then not at all.

    Attributes:
        scaling: Of the program. None if it holds a NaN, and then every solve fails.
        wide: Its rows with a wide big-M, if any.
    """

    def __init__(self, program: Program, *, keep_bounds: bool = False) -> None:
        self.program, self.solves, self._keep_bounds = program, 0, keep_bounds
        self.scaling: Scaling | None = None
        self.wide: WideRows | None = None
        if program.is_finite:
            self.scaling = self._stated = Scaling(program, keep_bounds=keep_bounds)
            self.wide = WideRows.of(self.scaling)
            if self.wide is not None:
                self._stated = Scaling(self.wide.with_slacks(), keep_bounds=keep_bounds)
            self._qp = _ScaledQp(self._stated.program)
            self._held = np.flatnonzero(self.scaling.fixed)

    def solve(self, lower: Array | None = None, upper: Array | None = None) -> Result:
        """Solve with these bounds on the variables in place of the program's."""
        program = self.program
        lower = program.lower if lower is None else lower
        upper = program.upper if upper is None else upper
        self.solves += 1
        if self.scaling is None or not (lower <= upper).all():
            crossed = self.scaling is not None and (lower > upper).any()
            return Result(Status.INFEASIBLE if crossed else Status.FAILED)
        values = program.lower[self._held]
        if ((lower[self._held] != values) | (upper[self._held] != values)).any():
            return QpSolver(replace(program, lower=lower, upper=upper)).solve()
        result = self._solve_stated(lower, upper)
        if self._keep_bounds:
            return result
        passes = self._passes_a_far_limit(result, lower, upper)
        if not (passes or self._is_far_out(result)):
            return result
        boxed = Scaling(replace(program, lower=lower, upper=upper, scale=self.scaling.sizes))
        again = QpSolver(boxed.widened(result.x), keep_bounds=True).solve()
        return again if passes or again.x is not None else result

    def _solve_stated(self, lower: Array, upper: Array) -> Result:
        if self.wide is None:
            return self._stated.restore(self._qp.solve(*self._stated.bounds(lower, upper)))
        slack = self.wide.slack(lower, upper)
        bounds = self._stated.bounds(np.append(lower, 0 * slack), np.append(upper, slack))
        result = self._stated.restore(self._qp.solve(*bounds))
        if result.x is None:
            return result
        x = result.x[: len(lower)]
        return replace(result, x=x, pool=[x])

    def _is_far_out(self, result: Result) -> bool:
        """PIQP's proximal steps are short, and it may take a halt far from 1 for the optimum."""
        assert self.scaling is not None
        if result.x is None:
            return False
        sizes = np.maximum(self.scaling.sizes, self.scaling.columns)
        # A variable with no price may lie anywhere on an endless optimal face.
        far = (np.abs(result.x) > _FAR_OUT * sizes) & ~self.program.integer
        if not far.any() or self.program.hessian is None:
            return bool(self.program.cost[far].any())
        return bool(self.program.cost[far].any() or self.program.hessian.diagonal()[far].any())

    def _passes_a_far_limit(self, result: Result, lower: Array, upper: Array) -> bool:
        """Whether the answer may be owed to a limit that the scaling left out."""
        scaling, x = self.scaling, result.x
        assert scaling is not None
        if x is None:
            left_out = scaling.has_far_limits or self.wide is not None
            return result.status is not Status.INFEASIBLE and left_out
        if ((x < lower) | (x > upper)).any():
            return True
        broken = scaling.broken_rows(x) if scaling.has_far_rows or self.wide else None
        if broken is not None and self.wide is not None:
            excess = self.wide.body @ x - self.wide.limit - self.wide.slack(lower, upper)
            broken[self.wide.rows] = excess > self.wide.sizes
        return broken is not None and bool(broken.any())


class _ScaledQp:
    """PIQP on a scaled program. Its ordering and symbolic factorisation are computed once."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._equal = np.flatnonzero(program.row_lower == program.row_upper)
        bounded = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        self._unequal = np.flatnonzero(bounded & (program.row_lower != program.row_upper))
        lengths, size = np.diff(program.matrix.tocsr().indptr)[self._unequal], program.matrix.nnz
        # With its short inequalities eliminated, PIQP stalls far less often on a large program.
        self._solver = self._set_up(condensed=size > _LARGE and lengths @ lengths <= 4 * size)

    def solve(self, lower: Array, upper: Array) -> Result:
        self._solver.update(x_l=lower, x_u=upper)
        verdict = self._solver.solve()
        if verdict == piqp.PIQP_SOLVED:
            return self._read(self._solver, lower, upper)
        return self._second_opinion(verdict, lower, upper)

    def _set_up(self, *, condensed: bool = False) -> piqp.SparseSolver:
        program, size = self.program, len(self.program.cost)
        hessian = sparse.csr_array((size, size)) if program.hessian is None else program.hessian
        solver = piqp.SparseSolver()
        if condensed:
            solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_ineq_cond
        solver.settings.max_iter = 80
        solver.settings.eps_duality_gap_abs = 1e-10
        solver.setup(
            _compressed_columns(hessian, np.arange(size)),
            program.cost,
            _compressed_columns(program.matrix, self._equal),
            program.row_upper[self._equal],
            _compressed_columns(program.matrix, self._unequal),
            program.row_lower[self._unequal],
            program.row_upper[self._unequal],
            program.lower,
            program.upper,
        )
        return solver

    def _read(self, solver: piqp.SparseSolver, lower: Array, upper: Array) -> Result:
        answer = solver.result
        x = np.clip(answer.x, lower, upper)
        duals = np.zeros(len(self.program.row_lower))
        duals[self._equal], duals[self._unequal] = answer.y, answer.z_u - answer.z_l
        objective = answer.info.primal_obj
        bound = min(objective, answer.info.dual_obj)
        return Result(Status.OPTIMAL, x, objective, bound, duals, pool=[x])

    def _second_opinion(self, verdict: piqp.Status, lower: Array, upper: Array) -> Result:
        """PIQP's verdict of infeasibility is a heuristic, so the simplex method decides.

        On a large program that is slow, and PIQP has more often stalled short of its tolerance.
        """
        from miocp.solvers.highs import rows_are_infeasible

        boxed = replace(self.program, lower=lower, upper=upper)
        large = self.program.matrix.nnz > _LARGE
        if not large and rows_are_infeasible(boxed):
            return Result(Status.INFEASIBLE)
        careful = self._set_up()
        careful.settings.max_iter = 100 if large else 400
        careful.settings.iterative_refinement_always_enabled = True
        careful.settings.eps_abs = careful.settings.eps_rel = 1e-7
        careful.settings.eps_duality_gap_abs = careful.settings.eps_duality_gap_rel = 1e-7
        careful.update(x_l=lower, x_u=upper)
        if careful.solve() == piqp.PIQP_SOLVED:
            if large:
                self._solver = careful
            return self._read(careful, lower, upper)
        if large and rows_are_infeasible(boxed):
            return Result(Status.INFEASIBLE)
        return Result(Status.UNBOUNDED if verdict == piqp.PIQP_DUAL_INFEASIBLE else Status.FAILED)


def _compressed_columns(matrix: sparse.csr_array, rows: Array) -> sparse.csc_matrix:
    """These rows, ascending, as PIQP takes them. SciPy's slicing costs more than a small QP."""
    matrix = matrix.tocsr()
    new_row = np.full(matrix.shape[0], -1, dtype=np.int32)
    new_row[rows] = np.arange(len(rows))
    new_row = new_row.repeat(np.diff(matrix.indptr))
    kept = np.flatnonzero(new_row >= 0)
    kept = kept[np.argsort(matrix.indices[kept], kind="stable")]
    pointers = np.searchsorted(matrix.indices[kept], np.arange(matrix.shape[1] + 1))
    entries = (matrix.data[kept].astype(float), new_row[kept], pointers.astype(np.int32))
    result = sparse.csc_matrix(entries, shape=(len(rows), matrix.shape[1]))
    result.sum_duplicates()
    return result
