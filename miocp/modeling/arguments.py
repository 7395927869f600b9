"""Turning the arguments of `Problem`'s methods into declarations, or into a clear error."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from miocp.errors import ModelError
from miocp.limits import MAX_VARIABLE_SIZE
from miocp.modeling import graph
from miocp.modeling.declarations import (
    Constraint,
    Expression,
    Variable,
    column,
    component_labels,
)
from miocp.validation import Array, count, float_array

Term: TypeAlias = ca.SX | ArrayLike | Sequence[ca.SX | float]
# Numbers, which may be a pandas Series, or a function of time.
OverTime: TypeAlias = ArrayLike | Callable[[float], ArrayLike]
Limit: TypeAlias = OverTime | ca.SX | None


def expression(what: str, given: Any) -> Expression:
    """A dense SX column with no NaN in it."""
    if isinstance(given, ca.MX):
        raise ModelError(
            f"{what} is an MX expression. Build it from this problem's own symbols; a "
            "casadi.Function can be called on those."
        )
    if isinstance(given, np.ndarray) and given.dtype == object:
        given = list(given.ravel())
    if isinstance(given, list | tuple):
        return column([expression(what, part) for part in given])
    if not isinstance(given, ca.SX):
        given = ca.SX(ca.DM(np.atleast_1d(float_array(what, given, allow_infinite=True))))
    if given.size1() > 1 and given.size2() > 1:
        raise ModelError(f"{what} is a {given.size1()} x {given.size2()} matrix. Give a vector.")
    result = ca.densify(ca.vec(given))
    if graph.holds_nan(result):
        raise ModelError(
            f"{what} holds NaN. Check its numbers, and use CasADi's functions (casadi.sin, not "
            "math.sin) on symbols."
        )
    return result


def vector(what: str, given: Any, size: int, default: float, *, infinite: bool = False) -> Array:
    """One number per component; a single number stands for all."""
    if given is None:
        return np.full(size, default)
    values = float_array(what, given, allow_infinite=infinite).squeeze()
    if values.shape not in ((), (size,)):
        raise ModelError(
            f"{what} has shape {values.shape}, but the variable has size {size}. Give one number"
            + (f", or {size}." if size > 1 else ", or declare the variable with size=.")
        )
    return values if values.ndim else np.full(size, values)


def variable(
    kind: str,
    name: str,
    size: Any,
    unit: Any,
    lower: Any = None,
    upper: Any = None,
    scale: Any = None,
) -> Variable:
    size = count(f"size of {name!r}", size, 1, MAX_VARIABLE_SIZE)
    scale = vector(f"scale of {name!r}", scale, size, 1.0)
    if (scale <= 0).any():
        raise ModelError(f"scale of {name!r} must be positive: give the variable's typical size.")
    if not isinstance(unit, str | None):
        raise ModelError(f"unit of {name!r} must be text, such as 'kg/s', not {unit!r}.")
    symbol = column([ca.SX.sym(label) for label in component_labels(name, size)])
    far = np.full(size, np.inf)
    return bounded(Variable(name, kind, symbol, -far, far, scale, unit or ""), lower, upper)


def bounded(variable: Variable, lower: Any, upper: Any) -> Variable:
    name, size = variable.name, variable.size
    lower = vector(f"lower of {name!r}", lower, size, -np.inf, infinite=True)
    upper = vector(f"upper of {name!r}", upper, size, np.inf, infinite=True)
    for label, low, high in zip(variable.labels, lower, upper):
        if low > high or low == np.inf or high == -np.inf:
            raise ModelError(
                f"{label!r} has lower = {low:g} and upper = {high:g}, so no value is left. "
                "Put lower below upper."
            )
    return replace(variable, lower=lower, upper=upper)


def constraints(relation: Any, template: Constraint) -> list[Constraint]:
    """One constraint like `template` for each comparison in a relation or a list of them."""
    if isinstance(relation, list | tuple):
        return [found for part in relation for found in constraints(part, template)]
    if isinstance(relation, bool | np.bool_):
        relation = ca.SX(float(relation))
    relations = expression("The constraint", relation)
    return [found for each in ca.vertsplit(relations) for found in _comparisons(each, template)]


def _comparisons(relation: Expression, template: Constraint) -> list[Constraint]:
    if relation.is_one():  # CasADi has seen that it always holds, as with x**2 >= 0
        return []
    if relation.is_zero():
        raise ModelError("The constraint can never hold. State it in the problem's variables.")
    if relation.is_op(ca.OP_AND):
        return _comparisons(relation.dep(0), template) + _comparisons(relation.dep(1), template)
    if not any(relation.is_op(op) for op in (ca.OP_LE, ca.OP_LT, ca.OP_EQ)):
        raise ModelError(
            f"The constraint {_shown(relation)} is no comparison. Write it with <=, >= or ==."
        )
    left, right, equal = relation.dep(0), relation.dep(1), relation.is_op(ca.OP_EQ)
    if any(side.is_op(op) for side in (left, right) for op in (ca.OP_LE, ca.OP_LT)):
        raise ModelError(
            f"The constraint {_shown(relation)} compares a comparison. For two limits pass a "
            "list, such as [0 <= x, x <= 1]."
        )
    if left.is_constant():
        value, lower = right, float(left)
        upper = lower if equal else np.inf
    else:
        value, upper = (left, float(right)) if right.is_constant() else (left - right, 0.0)
        lower = upper if equal else -np.inf
    if lower == np.inf or upper == -np.inf:
        raise ModelError(f"The constraint {_shown(relation)} can never hold. Give a finite limit.")
    if lower == -np.inf and upper == np.inf:
        return []
    label = template.label or _shown(relation)
    return [replace(template, label=label, value=value, lower=lower, upper=upper)]


def _shown(relation: Expression) -> str:
    if ca.n_nodes(relation) > 30:
        names = [symbol.name() for symbol in ca.symvar(relation)]
        return f"(on {', '.join(names[:6])}{', ...' * (len(names) > 6)})"
    return str(relation)


def size_of(size: int | None, *per_component: Any) -> int:
    """The size as given, else the length of the first argument that lists components."""
    if size is not None:
        return size
    for given in per_component:
        if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
            return len(given)
        if isinstance(given, ca.SX) and given.numel() > 1 and not given.is_constant():
            return given.numel()
    return 1
