"""A first schedule that keeps the rules, or else the rules that are in conflict."""

from dataclasses import replace

import numpy as np

from miocp.budget import Budget
from miocp.errors import InfeasibleError, SolveError
from miocp.rounding.group_search import Allowance, GroupSearch
from miocp.switching.rules import Rules
from miocp.switching.structure import Group
from miocp.validation import Array

_WORK, _GRACE_WORK = 3e9, 5e8


def require_schedule(search: GroupSearch, grid: Array, budget: Budget) -> None:
    """Leave some schedule with `search`, even if the budget has expired."""
    # The narrowest pass is always finished, however long the horizon.
    narrowest = 100.0 * search.intervals * search.group.size * len(search.automaton.start)
    allowance = Allowance(budget, _WORK + narrowest, _GRACE_WORK + narrowest)
    if _is_impossible(search, allowance):
        conflict = _conflict(search.group, grid, Allowance(budget, _WORK, _GRACE_WORK))
        raise InfeasibleError(_describe(conflict), proved=True)
    if not search.front:
        limit = budget.stop_reason if allowance.out_of_time else "work limit reached"
        raise SolveError(
            f"No schedule that keeps the rules of {search.group.name} was found ({limit}), though "
            "there may be one. Loosen the rules, or use a coarser grid."
        )


def _is_impossible(search: GroupSearch, allowance: Allowance) -> bool:
    width = 4
    while not (search.find_any(width, allowance) or search.front):
        if allowance.spent or width >= search.widest:
            return False
        width *= 8
    return not search.front


def _conflict(group: Group, grid: Array, allowance: Allowance) -> Group:
    """The group without every rule that can go while the rest still cannot be met."""
    relaxed = np.zeros((len(grid) - 1, len(group.columns)))

    def reduced(trial: Group) -> Group:
        needless = not allowance.spent and _is_impossible(
            GroupSearch(trial, grid, relaxed), allowance
        )
        return trial if needless else group

    group = reduced(replace(group, transitions=None, first=None))
    for index, signal in enumerate(group.signals):
        for rule in _stated(signal.rules):
            dropped = {rule: None} | ({"previous_duration": None} if rule == "previous" else {})
            signals = list(group.signals)
            signals[index] = replace(signal, rules=replace(signals[index].rules, **dropped))
            group = reduced(replace(group, signals=tuple(signals)))
    return group


def _stated(rules: Rules) -> list[str]:
    history = [r for r in ("previous_duration", "previous") if getattr(rules, r) is not None]
    return rules.restrictions + history


def _describe(group: Group) -> str:
    parts = []
    for signal in group.signals:
        rules = [f"{rule} = {_text(getattr(signal.rules, rule))}" for rule in _stated(signal.rules)]
        if rules:
            parts.append(f"{signal.name!r} has {' and '.join(rules)}")
    if not group.successors[:-1].all():
        parts.append(f"the transitions of {group.name} bar some changes")
    if not group.has_off:
        parts.append(f"one mode of {group.name} must be on at all times")
    elif len(group.columns) > 1 and len(parts) > 1:
        parts.append(f"at most one of {group.name} may be on")
    return (
        f"No schedule keeps the switching rules (proved). These conflict: {'; '.join(parts)}. "
        "Loosen one of them."
    )


def _text(value: float | tuple[tuple[float, float], ...]) -> str:
    if isinstance(value, tuple):
        windows = [f"({start:g}, {end:g})" for start, end in value[:4]]
        return f"[{', '.join(windows + ['...'] * (len(value) > 4))}]"
    return f"{value:g}"
