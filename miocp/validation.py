"""Checks on what users pass in, each with a message that names the remedy."""

import dataclasses
import difflib
import functools
import importlib
import inspect
import math
import numbers
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any, ParamSpec, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from miocp.errors import BackendError, ModelError
from miocp.limits import MAX_INTERVALS

Array: TypeAlias = NDArray[Any]
P = ParamSpec("P")
R = TypeVar("R")

_OPPOSITES = (("min", "max"), ("up", "down"), ("start", "stop"), ("lower", "upper"))
_USUAL_WORDS = {"minimum": "min", "maximum": "max", "on": "up", "off": "down", "uptime": "up"}
_USUAL_WORDS |= {"downtime": "down", "startup": "start", "shutdown": "stop"}


def suggestion(given: object, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name, and lists them all."""
    names, meant = list(known), str(given).lower()
    usual = "_".join(
        _USUAL_WORDS.get(word, word) for word in meant.removesuffix("_time").split("_")
    )
    close = [usual] if usual in names else difflib.get_close_matches(meant, names, n=1)
    close = [name for name in close if not _are_opposite(usual, name)]
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return guess + (f"Choose from: {', '.join(names)}." if names else "It takes none.")


def _are_opposite(first: str, second: str) -> bool:
    """Whether a user who wrote the one would get the reverse of what they meant from the other."""
    return any(
        (word in first, opposite in first, word in second, opposite in second)
        in ((True, False, False, True), (False, True, True, False))
        for word, opposite in _OPPOSITES
    )


def choice(what: str, given: Any, known: Iterable[str]) -> str:
    names = list(known)
    if not isinstance(given, str) or given not in names:
        raise ModelError(f"Unknown {what} {given!r}. {suggestion(given, names)}")
    return given


def reject_unknown(owner: str, given: Iterable[str], known: Iterable[str]) -> None:
    names = list(known)
    for name in given:
        if name not in names:
            raise ModelError(f"{owner} has no option {name!r}. {suggestion(name, names)}")


def strict_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Make a misspelt keyword a `ModelError` with a suggestion."""
    known = [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self" and parameter.kind is not parameter.VAR_POSITIONAL
    ]

    @functools.wraps(function)
    def checked(*args: P.args, **keywords: P.kwargs) -> R:
        reject_unknown(function.__qualname__.removesuffix(".__init__"), keywords, known)
        return function(*args, **keywords)

    return checked


def number(what: str, value: Any, minimum: float = -math.inf, *, strict: bool = False) -> float:
    """A finite number that is at least `minimum`, or above it if `strict`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ModelError(f"{what} must be a finite number, not {value!r}.")
    result = float(value)
    if result < minimum or (strict and result == minimum):
        relation = "above" if strict else "at least"
        raise ModelError(f"{what} must be {relation} {minimum:g}, not {result:g}.")
    return result


def count(what: str, value: Any, minimum: int = 0, maximum: float = math.inf) -> int:
    result = number(what, value, minimum)
    if not result.is_integer():
        raise ModelError(f"{what} must be a whole number, not {value!r}.")
    if result > maximum:
        raise ModelError(f"{what} is {value}, past the limit of {maximum}. Use fewer.")
    return int(result)


def float_array(what: str, value: Any, *, allow_infinite: bool = False) -> Array:
    """A float copy of `value` with no NaN in it."""
    if type(value).__name__ in ("SX", "MX") and not value.is_constant():
        raise ModelError(
            f"{what} is an expression, but must be numbers. A limit that varies belongs in "
            "subject_to, and a value that varies in time may be a Python function."
        )
    try:
        raw = np.asarray(value.full() if hasattr(value, "full") else value)
        if raw.dtype.kind in "cmMUS":
            raise TypeError(raw.dtype)
        array = np.array(raw, dtype=float)
    except Exception as error:  # CasADi raises a bare Exception when a symbol is converted
        raise ModelError(f"{what} must be real numbers, not {value!r:.80}.") from error
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if np.count_nonzero(bad):
        where = f" at index {', '.join(map(str, np.argwhere(bad)[0]))}" if array.ndim else ""
        kind = "NaN" if np.isnan(array[bad][0]) else "infinite"
        raise ModelError(f"{what} is {kind}{where}. Give a finite number.")
    return array


def time_grid(what: str, value: Any) -> Array:
    grid = float_array(what, value)
    if grid.ndim != 1 or len(grid) < 2:
        raise ModelError(f"{what} must be a flat list of at least two times.")
    count("The number of intervals", len(grid) - 1, 1, MAX_INTERVALS)
    stalls = np.flatnonzero(np.diff(grid) <= 0)
    if len(stalls):
        k = stalls[0]
        raise ModelError(
            f"{what} must increase, but {grid[k + 1]:g} follows {grid[k]:g} at index {k + 1}. "
            "Sort the times and drop repeats."
        )
    return grid


def optional_module(name: str, remedy: str) -> ModuleType:
    """Import a back end late; if it is absent, say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise BackendError(f"{name} is not installed. {remedy}") from error


class Options:
    """Base of option dataclasses: a misspelt keyword is a `ModelError` with a suggestion."""

    def __new__(cls, *_: Any, **keywords: Any) -> Self:
        fields: Iterable[Any] = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
        reject_unknown(cls.__name__, keywords, [field.name for field in fields])
        return super().__new__(cls)
