"""Outer convexification: from the user's integers to expressions that are affine in 0/1 columns."""

import math
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from miocp.limits import MAX_MODES
from miocp.modeling import graph
from miocp.modeling.declarations import Expression, column
from miocp.modeling.discrete import Choice, merged
from miocp.modeling.piecewise import Apart, split
from miocp.validation import Array

# What is kept apart, in the order that is tried, and the most modes that a merge may then have.
# Rounding needs expressions that are affine in the columns, so it gives that up late.
_MOST_MODES = {Apart.NONE: 64, Apart.KINKS: MAX_MODES, Apart.KINKS_AND_PRODUCTS: MAX_MODES}
_MOST_MODES_IN_A_MILP = {Apart.KINKS: 16, Apart.KINKS_AND_PRODUCTS: MAX_MODES}


class Convexification:
    """Gives each mode a column, after merging choices that meet in a nonlinear operation.

    Args:
        uses: Every expression that will be convexified.
        piecewise_linear: Whether a MILP can state them, given rows for kinks and products.
        flow: The right-hand side of the differential equations; empty in discrete time.

    Attributes:
        columns: The symbols of the columns.
        values: The matrix that takes the columns to the user's integers.
        nonlinear: The choices, by position, that enter some expression nonlinearly.
        apart: The operations in which the columns stay nonlinear.
    """

    def __init__(
        self,
        integers: Expression,
        continuous: Expression,
        choices: list[Choice],
        uses: Expression,
        piecewise_linear: bool,
        flow: Expression,
    ) -> None:
        self._integers, self._continuous = integers, continuous
        attempts = _MOST_MODES_IN_A_MILP if piecewise_linear else _MOST_MODES
        if piecewise_linear and self._has_integers_in_a_kink(flow):
            # Rounding tracks the relaxed states only if the flow is affine in the columns.
            attempts = {Apart.NONE: 1} | attempts
        for self.apart, most in attempts.items():
            parts = self._split(uses)[2]
            clusters = _clusters(parts, integers, choices)
            merges = [cluster for cluster in clusters if len(cluster) > 1]
            if all(math.prod(choices[i].group.size for i in each) <= most for each in merges):
                break

        self.choices: list[Choice] = []
        width = 0
        for cluster in sorted(clusters, key=min):
            choice = merged([choices[index] for index in sorted(cluster)])
            own = tuple(range(width, width + len(choice.group.columns)))
            self.choices.append(replace(choice, group=replace(choice.group, columns=own)))
            width += len(own)
        self.columns = ca.SX.sym("mode", width)
        self.values = np.zeros((integers.numel(), width))
        for choice in self.choices:
            where = np.ix_(choice.members, choice.group.columns)
            self.values[where] = choice.values[: len(choice.group.columns)].T
        self.nonlinear = self._nonlinear_in(parts)[1]

    def __call__(self, expressions: Expression) -> Expression:
        """Expressions in the columns that equal the given ones at every integer point."""
        if not self.choices or expressions.is_empty():
            return expressions
        skeleton, symbols, parts = self._split(expressions)
        if skeleton is None:
            return self._affine(parts)
        return (
            skeleton if parts.is_empty() else ca.substitute(skeleton, symbols, self._affine(parts))
        )

    def _has_integers_in_a_kink(self, expressions: Expression) -> bool:
        if not graph.uses_any(expressions, graph.KINKS):
            return False
        skeleton, symbols, _ = split(expressions, self._integers, self._continuous, Apart.KINKS)
        return max(graph.degrees(skeleton, symbols)) > 1

    def _split(self, expressions: Expression) -> tuple[Expression | None, Expression, Expression]:
        if self.apart is Apart.NONE or (
            self.apart is Apart.KINKS and not graph.uses_any(expressions, graph.KINKS)
        ):
            return None, None, expressions
        return split(expressions, self._integers, self._continuous, self.apart)

    def _affine(self, expressions: Expression) -> Expression:
        affine = ca.mtimes(ca.sparsify(ca.DM(self.values)), self.columns)
        result = ca.substitute(expressions, self._integers, ca.densify(affine))
        per_entry = self._nonlinear_in(expressions)[0]
        for nonlinear in sorted(set(per_entry) - {()}):
            entries = [index for index, own in enumerate(per_entry) if own == nonlinear]
            result[entries] = self._by_modes(expressions[entries], affine, nonlinear)
        return result

    def schedule(self, integers: Array) -> Array:
        """The columns for rows of the user's integers; all zero in a group that no mode matches."""
        if not self.choices:
            return np.zeros((len(integers), 0))
        members, lowest, highest, starts = self._matching
        given = integers.take(members, axis=1)
        matches = (given >= lowest) & (given <= highest)
        return np.logical_and.reduceat(matches, starts, axis=1).astype(float)

    @cached_property
    def _matching(self) -> tuple[Array, Array, Array, Array]:
        """Column by column, each integer of its choice and the range that counts as its value.

        The last array has where each column's entries begin.
        """
        members = [choice.members for choice in self.choices for _ in choice.group.columns]
        values = np.concatenate([c.values[: len(c.group.columns)].ravel() for c in self.choices])
        allowance, starts = 1e-6 + 1e-9 * abs(values), np.cumsum([0, *map(len, members[:-1])])
        return np.concatenate(members), values - allowance, values + allowance, starts

    def spread(self, integers: Array) -> Array:
        """Relaxed columns for any values of the integers: each lies between its two neighbours."""
        schedule = np.zeros((len(integers), self.columns.numel()))
        for choice in self.choices:
            weights = np.ones((len(integers), choice.group.size))
            for member, own in zip(choice.members, choice.values.T):
                levels, index = np.unique(own, return_inverse=True)
                hats = [np.interp(integers[:, member], levels, one) for one in np.eye(len(levels))]
                weights *= np.array(hats).T[:, index] + 1e-12
            weights /= weights.sum(axis=1, keepdims=True)
            schedule[:, choice.group.columns] = weights @ choice.group.table
        return schedule

    def concentrated(self, relaxed: Array) -> Array:
        """The same relaxed values, with each affine integer on the two values next to it.

        The relaxation cannot tell "half -1, half 1" from "0", but rounding can.
        """
        result, near = relaxed.copy(), self.spread(relaxed @ self.values.T)
        for index, choice in enumerate(self.choices):
            if index not in self.nonlinear and len(choice.members) == 1 and choice.group.size > 2:
                result[:, choice.group.columns] = near[:, choice.group.columns]
        return result

    def _nonlinear_in(self, expressions: Expression) -> tuple[list[tuple[int, ...]], set[int]]:
        coupled = graph.couplings(expressions, self._integers, _owners(self.choices))
        per_entry = [tuple(sorted(frozenset[int]().union(*sets))) for sets in coupled]
        return per_entry, set[int]().union(*per_entry)

    def _by_modes(
        self, expressions: Expression, affine: Expression, nonlinear: tuple[int, ...]
    ) -> Expression:
        def at(integers: Expression) -> Expression:
            return ca.substitute(expressions, self._integers, ca.densify(ca.SX(integers)))

        # No operation joins two choices, so the expression is a sum of one part for each.
        reference = np.zeros(self._integers.numel())
        for choice in self.choices:
            reference[list(choice.members)] = choice.values[-1]
        held = [member for index in nonlinear for member in self.choices[index].members]
        partly_held = column([affine])
        partly_held[held] = reference[held]
        result, base = at(partly_held), at(reference)
        for choice in (self.choices[index] for index in nonlinear):
            for own, values in zip(choice.group.columns, choice.values[:-1]):
                point = reference.copy()
                point[list(choice.members)] = values
                result = result + self.columns[own] * (at(point) - base)
        return result


def _clusters(uses: Expression, integers: Expression, choices: list[Choice]) -> list[set[int]]:
    clusters = [{index} for index in range(len(choices))]
    for coupled in frozenset().union(*graph.couplings(uses, integers, _owners(choices))):
        joined = set().union(*(cluster for cluster in clusters if cluster & coupled))
        clusters = [cluster for cluster in clusters if not cluster & coupled] + [joined]
    return clusters


def _owners(choices: list[Choice]) -> list[int]:
    owners = {member: index for index, choice in enumerate(choices) for member in choice.members}
    return [owners[member] for member in sorted(owners)]
