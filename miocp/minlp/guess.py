"""A first guess at which the program and its derivatives are finite."""

import casadi as ca
import numpy as np

from miocp.budget import Budget
from miocp.effort import GUESS_TRIALS
from miocp.errors import ModelError
from miocp.lazy import sparse
from miocp.modeling.envelopes import ONE, Builder
from miocp.modeling.flat import FlatProgram
from miocp.modeling.sums import atoms_within, combination
from miocp.solvers.backends import solve_mixed_integer
from miocp.validation import Array

_PARTIAL = (ca.OP_LOG, ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW)


def first_guess(flat: FlatProgram, x0: Array | None, units: Array) -> Array:
    """The user's guess or zero, just inside the bounds. Only the default is moved any further.

    Args:
        units: The unit of each variable.
    """
    lower, upper = flat.bounds.lower, flat.bounds.upper
    # As Ipopt does, start just inside the bounds, where a root or logarithm is still smooth.
    margin = 0.01 * np.minimum(units, upper - lower)
    box = lower + margin, upper - margin
    guess = np.clip(0.0 if x0 is None else x0, *box)
    if x0 is None and _flaws(flat, guess).any():
        guess = _moved(flat, guess, box, units)
    f, g = flat.values(guess)
    broken = np.flatnonzero(~np.isfinite([f, *g]))
    if len(broken):
        name = f"g[{broken[0] - 1}]" if broken[0] else "f"
        where = "the first guess" + (", and at every other point tried" if x0 is None else "")
        raise ModelError(
            f"{name} is NaN or infinite at {where}. Mend it, or keep its arguments in range with "
            "bounds and x0=."
        )
    return guess


def _flaws(flat: FlatProgram, x: Array) -> Array:
    """For f and each row: 0 if all is finite, 1 if only a slope is not, and far more otherwise."""
    (f, g), (gradient, jacobian) = flat.values(x), flat.derivatives(x)
    slopes = sparse.csr_array(ca.vertcat(gradient.T, jacobian).sparse())[:, flat.free]
    return np.where(np.isfinite([f, *g]), ~np.isfinite(abs(slopes).sum(axis=1)), len(g) + 2)


def _moved(flat: FlatProgram, guess: Array, box: tuple[Array, Array], units: Array) -> Array:
    random = np.random.default_rng(0)
    bounded = np.isfinite(box[1] - box[0])
    low, high = (np.where(bounded, side, 0.0) for side in box)
    trials = [guess, *(guess + step * units for step in (0.1, 1.0, -0.1, -1.0))]
    trials += [np.where(bounded, (low + high) / 2, guess + units), _inside_domains(flat, units)]
    best = min((np.clip(x, *box) for x in trials), key=lambda x: _flaws(flat, x).sum())
    pattern = ca.jacobian_sparsity(ca.vertcat(flat.f, flat.g), flat.x)
    uses, flaws = sparse.csr_array(ca.DM(pattern, 1.0).sparse()), _flaws(flat, best)
    for trial in range(GUESS_TRIALS):
        if not flaws.any():
            break
        spread = units * 10.0 ** random.uniform(-2, 4 * trial / GUESS_TRIALS)
        step = spread * random.normal(size=len(best))
        drawn = best + (np.abs(step) if trial % 3 == 0 else step)
        drawn = np.where(bounded & (trial % 2 == 1), random.uniform(low, high), drawn)
        x = np.clip(np.where(uses.T @ flaws > 0, drawn, best), *box)
        if (found := _flaws(flat, x)).sum() < flaws.sum():
            best, flaws = x, found
    return best


def _inside_domains(flat: FlatProgram, units: Array) -> Array:
    """A point where the affine arguments of roots and logarithms are positive, if any."""
    size = len(units)
    builder = Builder(flat.bounds.lower, flat.bounds.upper, np.zeros(size, dtype=bool))
    depth = builder.variable(ONE, 0.0, 1.0)
    atoms = atoms_within(flat.sums or [])
    for total in (a.parts[0] for a in atoms if a.op in _PARTIAL and a.parts[0].is_affine):
        width = sum(abs(weight) * units[index] for index, weight in total.linear.items())
        builder.require(1, [(1, total), (-width, depth)])
    if not builder.rows:
        return np.zeros(size)
    found = solve_mixed_integer(builder.program(combination([(-1, depth)])), "highs", Budget())
    return np.zeros(size) if found.x is None else found.x[:size]
