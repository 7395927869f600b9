"""Groups that are searched as one, and what linear rows among the controls say of their modes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from miocp.lazy import sparse
from miocp.limits import FEASIBILITY_TOLERANCE
from miocp.rounding.problem import RoundingProblem
from miocp.switching.structure import Group, product
from miocp.validation import Array

_MAX_JOINT_MODES = 256


@dataclass(frozen=True, eq=False)
class Cluster:
    """One or more groups, whose M modes are the combinations of theirs.

    Attributes:
        group: The modes and their rules.
        columns: Of the schedule.
        members: M x G; the place among `columns` that a mode turns on in each group, or -1.
        allowed: N x M; false where a mode breaks a row, whatever the other clusters do.
    """

    group: Group
    columns: list[int]
    members: Array
    allowed: Array

    @property
    def table(self) -> Array:
        """Which columns are on in each mode."""
        return (self.members[:, :, None] == np.arange(len(self.columns))).any(axis=1)


def separate(problem: RoundingProblem) -> list[Cluster]:
    """Each group on its own."""
    return _restricted([_cluster([group], problem) for group in problem.switching.groups], problem)


def joined(problem: RoundingProblem) -> list[Cluster]:
    """Groups that share a row are one cluster, unless that has too many modes."""
    from scipy.sparse.csgraph import connected_components

    groups, rows = problem.switching.groups, _local_rows(problem)[0]
    uses = np.column_stack([abs(rows[:, list(g.columns)]).sum(axis=1) > 0 for g in groups])
    count, labels = connected_components(uses.T @ uses)
    clusters = []
    for label in range(count):
        linked = [groups[index] for index in np.flatnonzero(labels == label)]
        fits = math.prod(group.size for group in linked) <= _MAX_JOINT_MODES
        clusters += [_cluster(own, problem) for own in ([linked] if fits else zip(linked))]
    return _restricted(clusters, problem)


def _cluster(groups: Sequence[Group], problem: RoundingProblem) -> Cluster:
    whole, factors = groups[0], np.arange(groups[0].size)[:, None]
    if len(groups) > 1:
        whole, factors = product(groups)
    widths = np.array([len(group.columns) for group in groups])
    members = np.where(factors < widths, factors + np.cumsum(widths) - widths, -1)
    allowed = np.ones((problem.switching.intervals, whole.size), dtype=bool)
    return Cluster(whole, [c for group in groups for c in group.columns], members, allowed)


def _local_rows(problem: RoundingProblem) -> tuple[sparse.csr_array, Array, Array, Array]:
    """The rows that lie within one interval: over its columns, which it is, and their limits."""
    assert problem.coupling is not None
    (matrix, lower, upper), switching = problem.coupling, problem.switching
    entries, height = sparse.coo_array(matrix), matrix.shape[0]
    when, column = np.divmod(entries.col, switching.width)
    earliest, latest = np.full(height, switching.intervals), np.full(height, -1)
    np.minimum.at(earliest, entries.row, when)
    np.maximum.at(latest, entries.row, when)
    rows = np.flatnonzero(earliest == latest)
    local = sparse.csr_array((entries.data, (entries.row, column)), (height, switching.width))
    return local[rows], earliest[rows], lower[rows], upper[rows]


def _restricted(clusters: list[Cluster], problem: RoundingProblem) -> list[Cluster]:
    """Rows within one cluster and one interval are expressed exactly, the others in part."""
    if problem.coupling is None:
        return clusters
    rows, when, lower, upper = _local_rows(problem)
    values = [rows[:, own.columns] @ own.table.T.astype(float) for own in clusters]
    least = [v.min(axis=1, where=c.allowed[when], initial=np.inf) for c, v in zip(clusters, values)]
    most = [v.max(axis=1, where=c.allowed[when], initial=-np.inf) for c, v in zip(clusters, values)]
    above = upper - sum(least) + FEASIBILITY_TOLERANCE
    below = lower - sum(most) - FEASIBILITY_TOLERANCE
    restricted = []
    for own, value, low, high in zip(clusters, values, least, most):
        fits = (value <= (above + low)[:, None]) & (value >= (below + high)[:, None])
        allowed = own.allowed.copy()
        np.logical_and.at(allowed, when, fits)
        restricted.append(replace(own, allowed=allowed))
    return restricted
