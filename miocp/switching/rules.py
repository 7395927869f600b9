"""The rules on one switched signal."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from miocp.errors import ModelError
from miocp.validation import count, float_array, number, reject_unknown


@dataclass(frozen=True)
class Rules:
    """Limits on how a signal switches; docs/switching-rules.md gives their meaning.

    Attributes:
        origin: The time from which `hold` counts; None for the first grid point.
        due: The time by which `min_total` is to be served; None for the last grid point. Both are
            set only by a controller, whose grid moves on.
    """

    min_up: float | None = None
    min_down: float | None = None
    max_up: float | None = None
    max_total: float | None = None
    max_switches: int | None = None
    switch_cost: float | None = None
    allowed: tuple[tuple[float, float], ...] | None = None
    previous: int | None = None
    previous_duration: float | None = None
    start_cost: float | None = None
    stop_cost: float | None = None
    max_starts: int | None = None
    min_total: float | None = None
    hold: float | None = None
    origin: float | None = None
    due: float | None = None

    @classmethod
    def parse(cls, name: str, given: Mapping[str, Any]) -> "Rules":
        """Validate a user's keywords for the on/off signal `name`."""
        reject_unknown(repr(name), given, RULE_NAMES)
        parsed: dict[str, Any] = {}
        for rule, value in given.items():
            what = f"{rule} of {name!r}"
            if value is None or (rule in _NO_LIMIT_IF_INFINITE and _is_infinite(value)):
                continue
            if rule == "allowed":
                parsed[rule] = _windows(what, value)
            elif rule in ("max_switches", "max_starts"):
                parsed[rule] = count(what, value)
            elif rule == "previous":
                previous = float_array(what, value)
                if previous.size != 1 or previous.item() not in (0, 1):
                    raise ModelError(f"{what} must be 0 or 1, not {value!r}.")
                parsed[rule] = int(previous.item())
            else:
                parsed[rule] = number(what, value, 0)
        if "previous_duration" in parsed and "previous" not in parsed:
            raise ModelError(
                f"previous_duration of {name!r} needs previous: give the value that has held."
            )
        return cls(**parsed)

    @cached_property
    def restrictions(self) -> list[str]:
        """The names of the rules that forbid some schedule."""
        minima = [
            rule for rule in ("min_up", "min_down", "min_total", "hold") if getattr(self, rule)
        ]
        others = ("max_up", "max_total", "max_switches", "max_starts", "allowed")
        return minima + [rule for rule in others if getattr(self, rule) is not None]

    @cached_property
    def prices(self) -> list[str]:
        """The names of the rules that add to the cost."""
        return [rule for rule in ("switch_cost", "start_cost", "stop_cost") if getattr(self, rule)]

    @property
    def change_costs(self) -> tuple[float, float]:
        """The cost of a change to level 0, and of a change to any other."""
        each = self.switch_cost or 0.0
        return each + (self.stop_cost or 0.0), each + (self.start_cost or 0.0)


RULE_NAMES = tuple(field.name for field in fields(Rules) if field.name not in ("origin", "due"))
_NO_LIMIT_IF_INFINITE = ("max_up", "max_total", "max_switches", "max_starts")


def _is_infinite(value: Any) -> bool:
    return isinstance(value, float) and value == float("inf")


def _windows(what: str, value: Any) -> tuple[tuple[float, float], ...]:
    windows = float_array(what, value, allow_infinite=True)
    if windows.size and (windows.ndim != 2 or windows.shape[1] != 2):
        raise ModelError(f"{what} must be a list of (start, end) pairs, such as [(0, 2.5)].")
    for start, end in windows.reshape(-1, 2):
        if start > end:
            raise ModelError(f"{what} has a window from {start:g} back to {end:g}. Swap the two.")
    return tuple((float(start), float(end)) for start, end in windows.reshape(-1, 2))
