"""A convex quadratic as a sum of separate squares, which tangents fit far better than the sum."""

from __future__ import annotations

import numpy as np

from miocp.lazy import sparse
from miocp.solvers.native.diagonal_shift import spare_diagonal
from miocp.validation import Array

_LARGEST_DENSE_BLOCK = 3000
# Both are relative to a block that is scaled to a unit diagonal.
_SINGULAR, _MISFIT = 1e-13, 1e-10


def split_into_squares(
    hessian: sparse.csr_array, alone: Array | None = None
) -> sparse.csr_array | None:
    """A sparse R with `R.T @ R == hessian`. None if that is not convex, or too large to factor.

    Args:
        alone: Variables that should get a square of their own, as large as can be spared.
    """
    from scipy.sparse.csgraph import connected_components

    hessian = sparse.csr_array(hessian, copy=True)
    hessian.eliminate_zeros()
    diagonal, size = hessian.diagonal(), hessian.shape[0]
    used = np.diff(hessian.indptr) > 0
    if (diagonal[used] <= 0).any():
        return None
    _, block = connected_components(hessian, directed=False)
    coupled = np.bincount(block)[block] > 1
    single = np.where(coupled, 0.0, diagonal)
    if alone is not None and (alone & coupled).any():
        single += np.maximum(spare_diagonal(hessian, alone & coupled), 0.0) * coupled
    parts = [sparse.diags_array(np.sqrt(single), format="csr")[single > 0]]

    order = np.flatnonzero(coupled)[np.argsort(block[coupled], kind="stable")]
    rest = sparse.csr_array(hessian - sparse.diags_array(single))[order][:, order]
    ends = np.flatnonzero(np.diff(block[order], append=-1)) + 1
    factors = []
    for start, end in zip([0, *ends], ends):
        piece = rest[start:end, start:end]
        large = end - start > _LARGEST_DENSE_BLOCK
        factor = _by_edges(piece) if large else _by_cholesky(piece, diagonal[order[start:end]])
        if factor is None:
            return None
        factors.append(factor)
    if factors:
        placing = sparse.eye_array(size, format="csr")[order]
        parts.append(sparse.block_diag(factors, format="csr") @ placing)
    return sparse.csr_array(sparse.vstack(parts, format="csr"))


def _by_cholesky(block: sparse.csr_array, diagonal: Array) -> sparse.coo_array | None:
    from scipy.linalg.lapack import dpstrf

    scale = np.sqrt(diagonal)
    scaled = block.toarray() / np.outer(scale, scale)
    triangle, pivots, rank, _ = dpstrf(scaled, tol=_SINGULAR)
    factor = np.zeros((rank, len(scale)))
    factor[:, pivots - 1] = np.triu(triangle)[:rank]
    factor[np.abs(factor) < _SINGULAR] = 0.0
    if np.abs(factor.T @ factor - scaled).max() > _MISFIT:
        return None
    return sparse.coo_array(factor * scale)


def _by_edges(block: sparse.csr_array) -> sparse.coo_array | None:
    """A diagonally dominant block, such as a cost on changes, has a square for each coupling."""
    excess = 2 * block.diagonal() - abs(block).sum(axis=1)
    if (excess < -_MISFIT * block.diagonal()).any():
        return None
    edges = sparse.triu(block, 1, format="coo")
    roots, rows = np.sqrt(np.abs(edges.data)), np.tile(np.arange(edges.nnz), 2)
    entries = np.append(roots, np.sign(edges.data) * roots), (rows, np.append(edges.row, edges.col))
    pairs = sparse.coo_array(entries, shape=(edges.nnz, block.shape[0]))
    singles = sparse.diags_array(np.sqrt(np.maximum(excess, 0.0)), format="csr")
    return sparse.coo_array(sparse.vstack([pairs, singles[excess > _MISFIT * block.diagonal()]]))
