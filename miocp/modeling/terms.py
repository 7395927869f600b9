"""Costs and constraints in solver form, sorted by where on the grid they apply."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from miocp.errors import ModelError
from miocp.modeling import graph
from miocp.modeling.convexification import Convexification
from miocp.modeling.declarations import (
    PER_INTERVAL,
    Constraint,
    Declarations,
    Expression,
    column,
)

PLACES = ("path", "interval", "node", "end")


@dataclass(frozen=True, eq=False)
class Row:
    """`lower <= value + gain * slack <= upper`. Only a soft row has a slack, of either sign.

    Attributes:
        weight: The slack costs this times its square per unit of time; None for a hard row.
        active: An expression in the columns. Where it is 0, the row says nothing.
    """

    label: str
    value: Expression
    lower: float
    upper: float
    weight: float | None = None
    gain: Expression = 1.0
    active: Expression = 1.0


@dataclass(eq=False)
class Terms:
    """What applies at one place: along the path, per interval, at all N + 1 nodes, or at the end.

    Attributes:
        cost: The whole cost there, but for the slacks.
        residuals: Their Jacobian J gives the Gauss-Newton Hessian 2 J'J of that cost.
        quadratic: Whether that Hessian is exact and constant.
    """

    cost: Expression = field(default_factory=lambda: ca.SX(0.0))
    residuals: Expression = field(default_factory=lambda: ca.SX(0, 1))
    rows: list[Row] = field(default_factory=list)
    quadratic: bool = True


def place_of(declared: Declarations, at: str, *expressions: Expression | None) -> str:
    if at != "nodes":
        return at
    used = declared.kinds_in("A term", column([e for e in expressions if e is not None]))
    return "interval" if used & PER_INTERVAL else "node"


def build_terms(
    declared: Declarations,
    convexify: Convexification,
    unknowns: Expression,
    big_m: Callable[[Expression], Expression | None],
) -> dict[str, Terms]:
    """Sort and convexify the costs and constraints.

    Args:
        big_m: Gives a symbol for the largest value of an expression, or None if it has none.
    """
    terms = {place: Terms() for place in PLACES}
    general = {place: ca.SX(0.0) for place in PLACES}
    for cost in declared.costs:
        place = place_of(declared, cost.at, cost.terms)
        if cost.squared:
            _add_squares(terms[place], convexify(cost.terms))
        else:
            general[place] += ca.sum1(convexify(cost.terms))

    for constraint in _two_sided(declared.constraints):
        at_nodes = place_of(declared, "nodes", constraint.value, constraint.when)
        if constraint.at != "path":
            place = at_nodes if constraint.at == "nodes" else "end"
            terms[place].rows += _rows(constraint, convexify, big_m)
        elif constraint.soft is None:
            # Between the nodes the declared bounds do not hold, so they give no big-M there.
            terms["path"].rows += _rows(replace(constraint, form="vanishing"), convexify, big_m)
            terms[at_nodes].rows += _rows(constraint, convexify, big_m)
        else:
            excess = np.sqrt(constraint.soft) * convexify(_violation(constraint))
            _add_squares(terms["path"], excess)

    for place, own in terms.items():
        curvature = _square_root(general[place], unknowns)
        own.cost += general[place]
        own.residuals = column([own.residuals, *([] if curvature is None else [curvature])])
        affine = (graph.degrees(own.residuals, unknowns) <= 1).all()
        own.quadratic = curvature is not None and bool(affine)
        if curvature is None:
            own.residuals = column([own.residuals, _varying_root(general[place], unknowns)])
    return terms


def _violation(constraint: Constraint) -> Expression:
    """By how much the stated constraint is broken."""
    excess = ca.mmax(column([0.0, *_gaps(constraint.value, constraint)]))
    return excess if constraint.when is None else constraint.when * excess


def _gaps(value: Expression, constraint: Constraint) -> list[Expression]:
    """Expressions that are at most zero where the constraint holds."""
    above = [value - constraint.upper] if constraint.upper < np.inf else []
    return above + ([constraint.lower - value] if constraint.lower > -np.inf else [])


def _add_squares(terms: Terms, residuals: Expression) -> None:
    terms.cost += ca.sumsqr(residuals)
    terms.residuals = column([terms.residuals, residuals])


def _two_sided(constraints: list[Constraint]) -> list[Constraint]:
    """Join a lower and an upper limit on one expression, which saves a row and a slack."""
    joined: dict[object, Constraint] = {}
    for index, own in enumerate(constraints):
        key = (own.value.element_hash(), own.at, own.soft) if own.when is None else index
        twin = joined.get(key)
        if twin is not None:
            opposite = np.isinf([twin.upper, own.lower]).all() or (
                np.isinf([twin.lower, own.upper]).all()
            )
            lower, upper = max(twin.lower, own.lower), min(twin.upper, own.upper)
            if opposite and lower <= upper:
                label = twin.label if twin.label == own.label else f"{twin.label}, {own.label}"
                own = replace(own, label=label, lower=lower, upper=upper)
            else:
                key = index
        joined[key] = own
    return list(joined.values())


def _rows(
    constraint: Constraint,
    convexify: Convexification,
    big_m: Callable[[Expression], Expression | None],
) -> list[Row]:
    label, soft = constraint.label, constraint.soft
    if constraint.when is None:
        return [Row(label, convexify(constraint.value), constraint.lower, constraint.upper, soft)]
    rows, on = [], convexify(constraint.when)
    for gap in _gaps(constraint.value, constraint):
        largest = None if constraint.form == "vanishing" else big_m(gap)
        if largest is not None:
            rows.append(Row(label, convexify(gap) - largest * (1 - on), -np.inf, 0, soft, 1.0, on))
        elif constraint.form == "big_m":
            raise ModelError(
                f"The constraint {label} has no big-M, because its variables are not bounded. "
                "Give them lower and upper, or use form='vanishing'."
            )
        else:
            value = on * convexify(gap) - constraint.smoothing * (1 - on)
            rows.append(Row(label, value, -np.inf, 0, soft, on, on))
    return rows


def _square_root(cost: Expression, unknowns: Expression) -> Expression | None:
    """Residuals with the curvature of a cost, if that is constant and convex."""
    degree = graph.degrees(cost, unknowns)[0]
    if degree <= 1:
        return ca.SX(0, 1)
    hessian = ca.hessian(cost, unknowns)[0] if degree == 2 else None
    if hessian is None or ca.symvar(hessian):
        return None
    curvatures, directions = np.linalg.eigh(ca.evalf(hessian).full() / 2)
    negligible = 1e-13 * np.abs(curvatures).max()
    if curvatures.min() < -negligible:
        return None
    kept = curvatures > negligible
    root = (directions[:, kept] * np.sqrt(curvatures[kept])).T
    return ca.mtimes(ca.sparsify(ca.DM(root)), unknowns) if kept.any() else ca.SX(0, 1)


def _varying_root(cost: Expression, unknowns: Expression) -> Expression:
    """The same for a quadratic whose coefficients are data, as in price * power**2.

    It is a Cholesky factor that skips pivots that are not positive, so it is exact where the data
    make the cost convex, and convex everywhere.
    """
    hessian = ca.hessian(cost, unknowns)[0] if graph.degrees(cost, unknowns)[0] == 2 else None
    if hessian is None or not ca.symvar(hessian):
        return ca.SX(0, 1)
    remaining, residuals = hessian / 2, []
    negligible = 1e-12 * ca.mmax(ca.fabs(remaining))
    for index in sorted(set(hessian.sparsity().row())):
        pivot = remaining[index, index]
        factor = (pivot > negligible) / ca.sqrt(ca.fmax(pivot, negligible) + 1e-300)
        row = factor * remaining[index, :]
        remaining = remaining - ca.mtimes(row.T, row)
        residuals.append(ca.mtimes(row, unknowns))
    return column(residuals)
