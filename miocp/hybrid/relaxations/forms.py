"""The problem as an MIQP: with its states, the paper's (4), or without them, its (5)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from miocp.errors import ModelError
from miocp.hybrid.relaxations.problem import MixedInputProblem
from miocp.hybrid.relaxations.units import in_plain_units
from miocp.lazy import sparse
from miocp.solvers.program import Program
from miocp.validation import Array

# Condensing squares the growth of the states, so this much of it costs six digits.
_LARGEST_GROWTH = 1e3
_MOST_CONDENSED_INPUTS = 4000


@dataclass(frozen=True, eq=False)
class Form:
    """A program whose first variables are the inputs, period by period.

    Attributes:
        problem: In units that bring its states and inputs near 1.
        units: The user's states and inputs are these times its own.
        cost_unit: The program's objective times this is the problem's cost. It keeps the solvers'
            absolute tolerances meaningful for any scale of the weights.
        state_map, state_offset: The states after the first are `state_map @ w + state_offset`.
    """

    problem: MixedInputProblem
    units: tuple[Array, Array]
    program: Program
    cost_unit: float
    state_map: sparse.csr_array
    state_offset: Array

    def trajectories(self, w: Array) -> tuple[Array, Array]:
        periods, (states, inputs) = self.problem.periods, self.problem.B.shape
        x = np.append(self.problem.initial, self.state_map @ w + self.state_offset)
        return x.reshape(-1, states), w[: periods * inputs].reshape(periods, inputs).copy()


def sparse_form(problem: MixedInputProblem) -> Form:
    (p, state_units, input_units), periods = in_plain_units(problem), problem.periods
    inputs, states = periods * p.B.shape[1], periods * len(p.A)
    each, earlier = sparse.eye_array(periods), sparse.eye_array(periods, k=-1)
    first, last = (sparse.coo_array(np.eye(1, periods, k)) for k in (0, periods - 1))
    matrix = sparse.block_array(
        [
            [sparse.kron(each, -p.B), sparse.eye_array(states) - sparse.kron(earlier, p.A)],
            [sparse.kron(each, p.Hu), sparse.kron(earlier, p.Hx)],
            [None, sparse.kron(last, p.Hx[p.state_rows])],
        ],
        format="csr",
    )
    drift = np.kron(first.toarray()[0], p.A @ p.initial)
    limits = -np.tile(p.h, periods) - np.kron(first.toarray()[0], p.Hx @ p.initial)
    limits = np.append(limits, -p.h[p.state_rows])

    weights = np.concatenate([np.diag(matrix) for matrix in (p.Qx, p.Qu, p.Qf)])
    unit = float(np.exp(np.log(weights[weights > 0]).mean())) if (weights > 0).any() else 1.0
    at_end = last.T @ last
    state_cost = sparse.kron(each - at_end, p.Qx) + sparse.kron(at_end, p.Qf)
    hessian = sparse.csr_array(sparse.block_diag([sparse.kron(each, p.Qu), state_cost]) / unit)
    matrix.eliminate_zeros()
    hessian.eliminate_zeros()
    is_binary = np.isin(np.arange(p.B.shape[1]), p.binary)
    program = Program(
        cost=np.zeros(inputs + states),
        matrix=matrix,
        row_lower=np.append(drift, np.full(len(limits), -np.inf)),
        row_upper=np.append(drift, limits),
        lower=np.append(np.tile(p.input_lower, periods), np.full(states, -np.inf)),
        upper=np.append(np.tile(p.input_upper, periods), np.full(states, np.inf)),
        integer=np.append(np.tile(is_binary, periods), np.zeros(states, dtype=bool)),
        hessian=hessian,
        offset=float(p.initial @ p.Qx @ p.initial) / 2 / unit,
    )
    picking = sparse.eye_array(states, inputs + states, k=inputs, format="csr")
    return Form(p, (state_units, input_units), program, unit, picking, np.zeros(states))


def condensed_form(problem: MixedInputProblem) -> Form:
    if obstacle := obstacle_to_condensing(problem):
        raise ModelError(
            f"The states cannot be eliminated: {obstacle}. Use fewer periods, or a relaxation "
            "or form that is not condensed."
        )
    form, periods, (n, m) = sparse_form(problem), problem.periods, problem.B.shape
    problem, full, inputs, states = form.problem, form.program, periods * m, periods * n
    response = np.zeros((periods + 1, n, inputs + 1))
    response[0, :, -1] = problem.initial
    for k in range(periods):
        response[k + 1] = problem.A @ response[k]
        response[k + 1, :, k * m : (k + 1) * m] = problem.B
    forced, free = response[1:, :, :-1].reshape(states, inputs), response[1:, :, -1].ravel()

    lift, base = np.vstack([np.eye(inputs), forced]), np.append(np.zeros(inputs), free)
    rows, curved = full.matrix[states:], full.hessian @ lift
    hessian = lift.T @ curved
    program = Program(
        cost=base @ curved,
        matrix=sparse.csr_array(rows @ lift),
        row_lower=full.row_lower[states:],
        row_upper=full.row_upper[states:] - rows @ base,
        lower=full.lower[:inputs],
        upper=full.upper[:inputs],
        integer=full.integer[:inputs],
        hessian=sparse.csr_array((hessian + hessian.T) / 2),
        offset=full.objective(base),
    )
    return replace(form, program=program, state_map=sparse.csr_array(forced), state_offset=free)


def obstacle_to_condensing(problem: MixedInputProblem) -> str | None:
    inputs = problem.periods * problem.B.shape[1]
    if inputs > _MOST_CONDENSED_INPUTS:
        return f"a dense matrix for {inputs} inputs is past the limit of {_MOST_CONDENSED_INPUTS}"
    radius = np.abs(np.linalg.eigvals(problem.A)).max()
    if radius > _LARGEST_GROWTH ** (1 / problem.periods):
        return (
            f"A has an eigenvalue of size {radius:.4g}, whose growth over {problem.periods} "
            "periods would leave too few correct digits"
        )
    return None
