"""Typical sizes for the variables of a program that were given none.

Too large a size loosens every tolerance, and too small a one only tightens them. So a wide bound
or a big-M, which may stand for "no limit", counts only when nothing else speaks.
"""

from __future__ import annotations

import numpy as np

from miocp.lazy import sparse
from miocp.solvers.program import INFINITE, Program
from miocp.validation import Array

# Solvers need no help with sizes in this range.
SMALLEST_PLAIN, LARGEST_PLAIN = 2.0**-7, 2.0**10
# Variables whose coefficients in a row are this close are taken to share a unit.
_SAME_UNIT = 4.0
# A right-hand side this small, or this small beside the row's bounded terms, is a rounding error.
_NOISE, _RELATIVE_NOISE = 1e-13, 1e-14
_ROUNDS = 8


class Entries:
    """The row, column and magnitude of each stored entry of a matrix."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.height, self.width = matrix.shape
        self.row = np.arange(self.height).repeat(np.diff(matrix.indptr))
        self.column, self.magnitude = matrix.indices, np.abs(matrix.data)

    def row_max(self, values: Array) -> Array:
        return largest_by(self.row, values, self.height)

    def row_sum(self, values: Array) -> Array:
        return np.bincount(self.row, values, self.height).astype(float)

    def largest_term(self, sizes: Array) -> Array:
        """For each row, with the variables at these sizes."""
        return self.row_max(self.magnitude * sizes[self.column])

    def size_to_match(self, terms: Array) -> Array:
        """For each variable, the least size at which it equals a row's nonzero term; or inf."""
        used = (terms[self.row] > 0) & (self.magnitude > 0)
        sizes = np.full(self.width, np.inf)
        np.minimum.at(sizes, self.column[used], terms[self.row[used]] / self.magnitude[used])
        return sizes


def largest_by(labels: Array, values: Array, count: int) -> Array:
    largest = np.zeros(count)
    np.maximum.at(largest, labels, values)
    return largest


def distance_from_zero(lower: Array, upper: Array) -> Array:
    return np.maximum(np.maximum(lower, -upper), 0.0)


def typical_sizes(program: Program, entries: Entries) -> Array:
    """A size for each variable: 1 for an integer, and perhaps 0 for one that is fixed at 0."""
    lower, upper, integer = program.lower, program.upper, program.integer
    sizes = np.full(len(lower), np.nan) if program.scale is None else program.scale
    sizes = np.where(integer, 1.0, np.where((sizes > 0) & (sizes < INFINITE), sizes, np.nan))
    unknown = np.isnan(sizes)
    if unknown.any():
        box = np.maximum(np.abs(lower), np.abs(upper))
        sizes = np.where(unknown & ((lower == upper) | (box <= LARGEST_PLAIN)), box, sizes)
        if np.isnan(sizes).any():
            plain = _has_plain_numbers(program, entries, sizes)
            guessed = 1.0 if plain else _Inference(program, entries, sizes).run()
            sizes = np.where(np.isnan(sizes), np.minimum(guessed, box), sizes)
    return np.where(integer, 1.0, np.maximum(sizes, distance_from_zero(lower, upper)))


def _has_plain_numbers(program: Program, entries: Entries, sizes: Array) -> bool:
    if program.hessian is not None and not entries.magnitude.any():
        return False
    limits = (program.row_lower, program.row_upper, program.lower, program.upper)
    numbers = np.abs(np.concatenate([entries.magnitude, sizes, *limits]))
    numbers = numbers[(numbers > _NOISE) & (numbers < INFINITE)]
    return bool(((numbers >= SMALLEST_PLAIN) & (numbers <= LARGEST_PLAIN)).all())


class _Inference:
    """Sizes pass along the rows, from data and from variables of known size to the others.

    Variables that share a unit, such as one state over time, form a family with one size. So an
    hour with next to no demand does not make that hour's stock look small.
    """

    def __init__(self, program: Program, entries: Entries, sizes: Array) -> None:
        self.program, self.entries, self.sizes = program, entries, sizes.copy()
        self.family = _families(entries, np.isnan(sizes))
        self.free = ~program.integer & (program.lower < program.upper)
        box = np.maximum(np.abs(program.lower), np.abs(program.upper))
        self.box = np.where(box < INFINITE, box, np.inf)

        held = np.where(self.free | program.integer, 0.0, program.lower)
        shift = program.matrix @ held
        lower, upper = program.row_lower - shift, program.row_upper - shift
        steps = entries.largest_term(program.integer.astype(float))
        bounded = entries.largest_term(np.where(self.free & (box < INFINITE), box, 0.0))
        noise = np.maximum(_NOISE, _RELATIVE_NOISE * bounded)
        # What the continuous terms of each row must amount to, and what they may.
        needed = np.where(lower == upper, np.maximum(steps, abs(upper)), 0.0)
        needed = np.maximum(needed, distance_from_zero(lower, upper) * (steps == 0))
        limits = np.abs([lower, upper])
        allowed = np.maximum(steps, np.where(limits < INFINITE, limits, 0.0).max(axis=0))
        self.needed, self.allowed = needed * (needed > noise), allowed * (allowed > noise)

    def run(self) -> Array:
        entries, by_data = self.entries, self._by_data()
        for _ in range(_ROUNDS):
            if not np.isnan(self.sizes).any():
                break
            known = entries.largest_term(np.nan_to_num(self.sizes) * self.free)
            by_rows = entries.size_to_match(np.maximum(known, self.needed) * (known > 0))
            if not (
                self._adopt(np.minimum(by_rows, by_data))
                or self._adopt(entries.size_to_match(self.needed), rank=0.9)
                or self._adopt(self._by_curvature())
                or self._adopt(np.minimum(entries.size_to_match(self.allowed), self._by_bounds()))
            ):
                break
        return np.nan_to_num(self.sizes, nan=1.0)

    def _by_data(self) -> Array:
        """Where a row holds one family alone, that family must reach what the row needs."""
        entries = self.entries
        free = self.free[entries.column] & (entries.magnitude > 0)
        family = self.family[entries.column]
        highest = entries.row_max(np.where(free, family, 0.0))
        mixed = entries.row_sum(free & (family != highest[entries.row])) > 0
        used = free & (~mixed & (self.needed > 0))[entries.row]
        rows, strongest = entries.row[used], entries.row_max(entries.magnitude * free)
        reach = largest_by(family[used], self.needed[rows] / strongest[rows], entries.width)
        votes = np.full(entries.width, np.inf)
        votes[entries.column[used]] = reach[family[used]]
        return votes

    def _by_curvature(self) -> Array:
        """The set point of a square in the cost."""
        votes = np.full(self.entries.width, np.inf)
        if self.program.hessian is not None:
            slopes, curvatures = np.abs(self.program.cost), self.program.hessian.diagonal()
            used = (curvatures > 0) & (slopes > _NOISE * curvatures)
            votes[used] = slopes[used] / curvatures[used]
        return np.where(votes <= self.box, votes, np.inf)

    def _by_bounds(self) -> Array:
        limits = np.abs([self.program.lower, self.program.upper])
        largest = np.where(limits < INFINITE, limits, 0.0).max(axis=0)
        return np.where(largest > _NOISE, largest, np.inf)

    def _adopt(self, votes: Array, rank: float = 0.5) -> bool:
        """Give each family without a size the vote of this rank among its members' votes."""
        voters = np.flatnonzero(np.isnan(self.sizes) & np.isfinite(votes))
        if not len(voters):
            return False
        voters = voters[np.lexsort((votes[voters], self.family[voters]))]
        families, first, counts = np.unique(
            self.family[voters], return_index=True, return_counts=True
        )
        chosen = np.full(len(votes), np.nan)
        chosen[families] = votes[voters[first + np.round(rank * (counts - 1)).astype(int)]]
        unknown = np.isnan(self.sizes)
        self.sizes[unknown] = np.minimum(chosen[self.family], self.box)[unknown]
        return True


def _families(entries: Entries, unknown: Array) -> Array:
    """A label for each variable, shared by those of unknown size that seem to have one unit."""
    used = np.flatnonzero(unknown[entries.column] & (entries.magnitude > 0))
    used = used[np.lexsort((entries.magnitude[used], entries.row[used]))]
    row, column, magnitude = entries.row[used], entries.column[used], entries.magnitude[used]
    linked = (row[1:] == row[:-1]) & (magnitude[1:] <= _SAME_UNIT * magnitude[:-1])
    links = (np.ones(linked.sum()), (column[1:][linked], column[:-1][linked]))
    graph = sparse.csr_array(links, shape=(entries.width, entries.width))
    return sparse.csgraph.connected_components(graph, directed=False)[1]
