"""The algebraic variables of a DAE of index 1, as expressions in all the rest.

The equations are put in block-triangular order. A linear block is solved in closed form, so a
linear DAE is a linear problem; any other by Newton's method, wherever its value is needed.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from miocp.errors import ModelError
from miocp.lazy import sparse
from miocp.modeling import graph
from miocp.modeling.declarations import Constraint, Declarations, Expression, column
from miocp.modeling.lowering.editing import substitute, uses_controls
from miocp.modeling.lowering.roots import newton_root
from miocp.validation import Array

# A closed form with varying coefficients cannot pivot, and grows with the cube of the size.
_LARGEST_SYMBOLIC_SOLVE = 3
_RANK_TRIALS = 5


def eliminate(lowered: Declarations) -> None:
    variables, equations = lowered.of("algebraic"), lowered.equations
    if not variables and not equations:
        return
    labels, symbols = lowered.labels("algebraic"), lowered.symbols("algebraic")
    residuals = column([equation.value - equation.lower for equation in equations])
    order = _matching(lowered, _incidence(residuals, symbols))
    residuals = residuals[order.tolist()]
    lower, upper, starts = (
        np.concatenate([getattr(variable, name) for variable in variables])
        for name in ("lower", "upper", "newton_start")
    )

    solved = column([symbols])
    for block in _blocks(residuals, symbols):
        names = [labels[index] for index in block]
        _check_rank(names, residuals[block], symbols[block])
        root = _linear_root(residuals[block], symbols[block])
        if root is None:
            box = lower[block], upper[block]
            root = newton_root(residuals[block], symbols[block], starts[block], *box)
        solved[block] = ca.substitute(root, symbols, solved)

    for label, symbol, low, high in zip(labels, symbols.nonzeros(), lower, upper):
        bound = Constraint(f"bound of {label!r}", symbol, -np.inf, np.inf, "nodes")
        lowered.constraints += [replace(bound, lower=low)] * bool(low > -np.inf)
        lowered.constraints += [replace(bound, upper=high)] * bool(high < np.inf)
    lowered.algebraic = {variable.name: variable.symbol for variable in variables}
    substitute(lowered, symbols, solved)
    lowered.equations = []
    for variable in variables:
        del lowered.variables[variable.name]
    _check_ends(lowered)


def _incidence(residuals: Expression, symbols: Expression) -> sparse.csr_array:
    rows, columns = ca.jacobian_sparsity(residuals, symbols).get_triplet()
    shape = residuals.numel(), symbols.numel()
    index = np.array(rows, dtype=np.int32), np.array(columns, dtype=np.int32)
    return sparse.csr_array((np.ones(len(rows)), index), shape=shape)


def _matching(lowered: Declarations, incidence: sparse.csr_array) -> Array:
    """For each variable, the equation that determines it."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    labels, equations = lowered.labels("algebraic"), lowered.equations
    if not labels:
        raise ModelError(
            f"The equation {equations[0].label} has no algebraic variable to determine. Declare "
            "one with algebraic(), or state a constraint with subject_to."
        )
    if len(equations) > len(labels):
        raise ModelError(
            f"There are too many equations: {len(equations)} for the {len(labels)} algebraic "
            f"variable(s) {_listed(labels)}. Give one for each, and the rest with subject_to."
        )
    order = np.full(len(labels), -1)
    if equations:
        order = maximum_bipartite_matching(incidence, perm_type="row")
    if (order >= 0).all():
        return order
    loose = _listed([labels[index] for index in _undetermined(incidence, order)])
    if len(equations) < len(labels):
        raise ModelError(
            f"There are too few equations: {len(equations)} for {len(labels)} algebraic "
            f"variable(s), which leaves {loose} undetermined. Give one for each with equation(), "
            "or declare a control for what is free to choose."
        )
    spare = equations[min(set(range(len(equations))) - set(order))]
    raise ModelError(
        f"The equations do not determine {loose}, and {spare.label} has no algebraic variable "
        "left to determine, so the DAE has an index above 1. Differentiate that equation in time "
        "until such a variable appears in it."
    )


def _undetermined(incidence: sparse.csr_array, order: Array) -> list[int]:
    """The unmatched variables, and those with which they could trade places."""
    loose = set(np.flatnonzero(order < 0).tolist())
    while True:
        shared = np.flatnonzero(incidence[:, sorted(loose)].sum(axis=1))
        more = set(np.flatnonzero(np.isin(order, shared)).tolist()) - loose
        if not more:
            return sorted(loose)
        loose |= more


def _blocks(residuals: Expression, symbols: Expression) -> list[list[int]]:
    """Sets of variables to solve together, each after those that it needs."""
    pattern = ca.jacobian_sparsity(residuals, symbols)
    _, _, columns, _, edges, _, _ = pattern.btf()
    blocks = [sorted(columns[begin:end]) for begin, end in zip(edges, edges[1:])]
    position = np.repeat(np.arange(len(blocks)), np.diff(edges))[np.argsort(columns)]
    rows, needed = _incidence(residuals, symbols).nonzero()
    return blocks if (position[needed] <= position[rows]).all() else blocks[::-1]


def _check_rank(names: list[str], residuals: Expression, symbols: Expression) -> None:
    """A Jacobian that is singular at several random points is singular everywhere."""
    used = column(ca.symvar(residuals))
    jacobian = ca.Function("jacobian", [used], [ca.jacobian(residuals, symbols)])
    random, singular = np.random.default_rng(0), 0
    for _ in range(_RANK_TRIALS):
        matrix = jacobian(random.uniform(0.1, 2.0, used.numel())).full()
        for axis in (1, 0):
            matrix = matrix / np.maximum(np.abs(matrix).max(axis=axis, keepdims=True), 1e-300)
        # A zero row is a saturation or a branch that these points happen to lie in.
        usable = np.isfinite(matrix).all() and matrix.any(axis=1).all()
        singular += usable and np.linalg.matrix_rank(matrix) < len(names)
    if singular == _RANK_TRIALS:
        raise ModelError(
            f"The equations for {_listed(names)} depend on each other and do not determine them, "
            "so the DAE has an index above 1. Replace one by its derivative in time."
        )


def _linear_root(residuals: Expression, symbols: Expression) -> Expression | None:
    if (graph.degrees(residuals, symbols) > 1).any():
        return None
    matrix = ca.jacobian(residuals, symbols)
    offsets = ca.substitute(residuals, symbols, ca.SX.zeros(symbols.numel()))
    if not ca.symvar(matrix):
        return -ca.mtimes(ca.sparsify(ca.DM(np.linalg.inv(ca.evalf(matrix).full()))), offsets)
    if symbols.numel() == 1:
        return -offsets / matrix
    if symbols.numel() <= _LARGEST_SYMBOLIC_SOLVE:
        return -ca.mtimes(ca.inv_minor(ca.densify(matrix)), offsets)
    return None


def _check_ends(lowered: Declarations) -> None:
    """An algebraic variable that follows a control has no value at the end either."""
    at_end = [("A cost", cost.terms) for cost in lowered.costs if cost.at == "end"]
    at_end += [(f"The constraint {c.label}", c.value) for c in lowered.constraints if c.at == "end"]
    for what, value in at_end:
        if uses_controls(lowered, value):
            names = [name for name, z in lowered.algebraic.items() if uses_controls(lowered, z)]
            raise ModelError(
                f"{what} uses an algebraic variable that depends on a control ({_listed(names)}), "
                "and so has no value at='end'. Use at='nodes', or the time of the last interval."
            )


def _listed(labels: list[str]) -> str:
    return ", ".join(map(repr, labels[:8])) + ", ..." * (len(labels) > 8)
