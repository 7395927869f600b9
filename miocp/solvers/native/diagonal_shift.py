"""A tighter relaxation for free: at 0 and 1, z² equals z, so curvature can become linear cost.

Section 3.2 of Axehill, Vandenberghe and Hansson, "Convex relaxations for mixed integer predictive
control", does this for a diagonal input cost. Here each block of the Hessian gives up as much of
its binaries' diagonal as leaves it convex.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from miocp.lazy import sparse
from miocp.solvers.program import Program
from miocp.validation import Array

_LARGEST_DENSE_BLOCK = 300
_ENTRIES_AT_ONCE = 1_000_000
# These three are relative to a block scaled to a unit diagonal.
_SINGULAR = 1e-12
_INDEFINITE = -1e-9
_WORTHWHILE = 1e-5
# Fractions of the way to the edge of convexity. Short steps let the direction bend along it.
_STEPS = (0.7, 0.7, 0.7, 0.7, 0.7, 1.0)
_SAFETY = 1 - 1e-6


def shift_diagonal(program: Program) -> Program:
    """Add `shift * (z - z²) / 2` for each 0/1 variable z of a convex program, with shift >= 0.

    The objective stays convex, keeps its value at integer points and is no lower between them.
    Where no shift is valid, the result is `program` itself.
    """
    binary = program.integer & (program.lower == 0) & (program.upper == 1)
    if program.hessian is None or not (binary & (program.hessian.diagonal() > 0)).any():
        return program
    hessian = sparse.csr_array(program.hessian, copy=True)
    hessian.eliminate_zeros()
    shift = spare_diagonal(hessian, binary & (hessian.diagonal() > 0))
    if not shift.any():
        return program
    shifted = sparse.csr_array(hessian - sparse.diags_array(shift))
    return replace(program, hessian=shifted, cost=program.cost + shift / 2)


def spare_diagonal(hessian: sparse.csr_array, binary: Array) -> Array:
    """What the marked variables' diagonal entries can give up together, with the rest convex."""
    _, block = sparse.csgraph.connected_components(hessian, directed=False)
    sizes, binaries = np.bincount(block), np.bincount(block, binary).astype(int)

    # A diagonally dominant block can spare its excess: all there is to a lone variable, and all
    # that can be had cheaply from a huge block.
    excess = 2 * hessian.diagonal() - abs(hessian).sum(axis=1)
    dominant = np.bincount(block, excess < 0) == 0
    shift = np.where(binary & dominant[block], excess, 0.0)

    # Blocks of one shape are stacked, each with its binaries first.
    order, first = np.lexsort((~binary, block)), np.cumsum(sizes) - sizes
    dense = (binaries > 0) & (sizes > 1) & (sizes <= _LARGEST_DENSE_BLOCK)
    for size, leading in set(zip(sizes[dense], binaries[dense])):
        alike = first[(sizes == size) & (binaries == leading)]
        for starts in np.array_split(alike, 1 + len(alike) * size**2 // _ENTRIES_AT_ONCE):
            members = order[starts[:, None] + np.arange(size)]
            entries = hessian[members.ravel()][:, members.ravel()].tocoo()
            stack = np.zeros((len(members), size, size))
            np.add.at(stack, (*np.divmod(entries.row, size), entries.col % size), entries.data)
            shift[members[:, :leading]] = _dense_shifts(stack, leading)
    return shift


def _dense_shifts(stack: Array, binaries: int) -> Array:
    """For each matrix of the stack, what its first diagonal entries can spare together."""
    scale = np.maximum(_diagonals(stack), 0.0)
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(stack / _outer(np.sqrt(scale)))
    root = vectors[:, :binaries] / np.sqrt(np.maximum(values, _SINGULAR))[:, None, :]
    # The inverse of the Schur complement, which is the curvature that is the binaries' own.
    inverse = root @ root.transpose(0, 2, 1)
    movable = (_diagonals(inverse) < 1 / _WORTHWHILE) & (values[:, :1] > _INDEFINITE)
    identity = np.eye(binaries)
    schur = np.linalg.inv(np.where(_outer(movable), inverse, identity))

    shift = np.zeros(movable.shape)
    for fraction in _STEPS:
        inverse = np.linalg.inv(schur - shift[:, :, None] * identity)
        alone = 1 / _diagonals(inverse)  # what each could spare if the others stayed
        crowding = np.linalg.eigvalsh(inverse * _outer(np.sqrt(alone)))[:, -1:]
        shift += fraction * alone / crowding
    return _SAFETY * shift * movable * scale[:, :binaries]


def _diagonals(stack: Array) -> Array:
    return np.diagonal(stack, axis1=1, axis2=2)


def _outer(rows: Array) -> Array:
    return rows[:, :, None] * rows[:, None, :]
