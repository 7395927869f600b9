"""The relaxation of the formulation "cuts": an LP that grows by the cuts its solutions break."""

import math
from dataclasses import replace

import highspy
import numpy as np

from miocp.budget import Budget
from miocp.effort import NODE_CUT_ROUNDS, ROOT_CUT_ROUNDS
from miocp.hybrid.cuts import Rows, Separator
from miocp.hybrid.miqp import plain_program, with_rows_on_binaries
from miocp.hybrid.periods import Periods
from miocp.hybrid.tightening import run_cuts
from miocp.lazy import sparse
from miocp.solvers import highs
from miocp.solvers.clarabel import Cones
from miocp.solvers.program import Program, Result, Status
from miocp.solvers.scaling import with_values
from miocp.solvers.vetting import DROPPED, without_dropped
from miocp.validation import Array

_CUTS_PER_SQUARE = 8


class CutRelaxation:
    """Every cut is valid for the whole problem, so all nodes share them and one simplex basis."""

    def __init__(self, stages: Periods, budget: Budget, gap: float, *, runs: bool) -> None:
        self._separator, self._budget, self._gap = Separator(stages), budget, gap
        plain = replace(plain_program(stages), hessian=None)
        if runs:
            plain = with_rows_on_binaries(plain, *run_cuts(stages))
        self._squares = len(self._separator.offsets)
        self._program = plain.with_variables(np.ones(self._squares), 0.0, np.inf)
        self._binaries = np.flatnonzero(plain.integer).astype(np.int32)
        relaxed = replace(self._program, integer=np.zeros_like(self._program.integer))
        self._reach = _reach(stages, len(relaxed.cost))
        # Only rows bound the controls, and those bounds show that a tiny coefficient is harmless.
        lower, upper, y = relaxed.lower.copy(), relaxed.upper.copy(), stages.positions[1]
        lower[y], upper[y] = -self._reach[y], self._reach[y]
        boxed, doubtful = without_dropped(replace(relaxed, lower=lower, upper=upper))
        self._model = highs.Model(replace(relaxed, matrix=boxed.matrix))
        self._model.usable &= not doubtful.any()
        self._lp = self._model.highs
        self._lp.setOptionValue("primal_feasibility_tolerance", 1e-9)
        self._is_root = True

    def __call__(self, lower: Array, upper: Array, cutoff: float) -> Result:
        if not self._model.usable:
            return Result(Status.FAILED)
        self._lp.changeColsBounds(len(lower), self._binaries, lower, upper)
        rounds = ROOT_CUT_ROUNDS if self._is_root else NODE_CUT_ROUNDS
        self._is_root, best = False, Result(Status.FAILED)
        for done in range(ROOT_CUT_ROUNDS):
            self._model.limit_pivots()
            answer = self._model.run(self._budget)
            if answer.status is Status.INFEASIBLE:
                return Result(Status.INFEASIBLE)
            if answer.status is not Status.OPTIMAL or answer.x is None:
                if self._model.usable:
                    self._lp.clearSolver()
                break
            point, bound = answer.x, answer.objective
            z = point[self._binaries]
            best = Result(Status.OPTIMAL, z, bound, bound)
            fractional = np.abs(z - np.round(z)).max() > 1e-6
            if bound >= cutoff or (done >= rounds and fractional) or self._budget.expired:
                break
            if not self._cut_off(point, bound):
                break
        return best

    def root(self) -> Result:
        program = self._program
        return self(program.lower[self._binaries], program.upper[self._binaries], math.inf)

    def with_cones(self) -> tuple[Program, Cones]:
        """The cuts so far and the exact squares, for a solver that separates nothing for us."""
        self._lp.ensureColwise()
        lp, separator = self._lp.getLp(), self._separator
        entries = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
        program = replace(
            self._program,
            matrix=sparse.csc_array(entries, shape=(lp.num_row_, lp.num_col_)).tocsr(),
            row_lower=np.array(lp.row_lower_),
            row_upper=np.array(lp.row_upper_),
        ).with_variables(np.zeros(1), 1.0, 1.0)
        each, one = np.arange(self._squares), separator.size
        squares = sparse.hstack([separator.squares, separator.offsets[:, None]], format="csr")
        return program, Cones(one - self._squares + each, np.full(len(each), one), squares, each)

    def _cut_off(self, point: Array, bound: float) -> bool:
        tolerance = max(0.2 * self._gap * abs(bound) / max(self._squares, 1), 2e-9)
        found = [
            self._separator.feasibility_cuts(point, 1e-7),
            self._separator.gradient_cuts(point, tolerance),
        ]
        self._drop_slack_cuts()
        for rows in found:
            self._add(rows)
        return any(len(rows.upper) for rows in found)

    def _add(self, rows: Rows) -> None:
        matrix, count = rows.matrix, len(rows.upper)
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        # HiGHS drops tiny coefficients, so the cut gives way by what they could amount to.
        tiny = np.abs(matrix.data) <= DROPPED
        upper = rows.upper + with_values(matrix, np.abs(matrix.data) * tiny) @ self._reach
        lower, values = np.full(count, -np.inf), np.where(tiny, 0.0, matrix.data)
        self._lp.addRows(count, lower, upper, matrix.nnz, starts, columns, values)

    def _drop_slack_cuts(self) -> None:
        stated = len(self._program.row_lower)
        if self._lp.getNumRow() - stated > _CUTS_PER_SQUARE * self._squares + 100:
            states = self._lp.getBasis().row_status[stated:]
            slack = np.flatnonzero([state == highspy.HighsBasisStatus.kBasic for state in states])
            older = (stated + slack[: 2 * len(slack) // 3]).astype(np.int32)
            self._lp.deleteRows(len(older), older)


def _reach(stages: Periods, size: int) -> Array:
    """The largest magnitude of each original variable; 1 for the rest."""
    reach, (x, y, _) = np.ones(size), stages.positions
    reach[x] = np.abs([stages.lower, stages.upper]).max(axis=0)
    reach[y] = np.abs([stages.y_lower, stages.y_upper]).max(axis=(0, 2))
    return reach
