"""The Gaussian scatter of the binaries around a relaxation, whose covariance is U - uuᵀ."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from miocp.validation import Array

Noise: TypeAlias = Callable[[np.random.Generator], Array]

# Variances below this share of the largest are the solver's tolerance, not information.
_NEGLIGIBLE = 1e-6


def grouped_noise(covariances: Array) -> Noise:
    """Independent groups of consecutive binaries, each with its own covariance."""
    return partial(_draw_groups, _square_roots(covariances))


def feedback_noise(covariances: list[Array], dynamics: list[Array], binary: Array) -> Noise:
    """Inputs that depend on the past through the state.

    Args:
        covariances: For each period, that of the state and the inputs, in this order.
        dynamics: For each period, the matrix from those to the next state.
    """
    stages, states = [], 0
    for covariance, step in zip(covariances, dynamics):
        of_state, cross = covariance[:states, :states], covariance[states:, :states]
        floor = _NEGLIGIBLE * max(np.abs(covariance).max(), _NEGLIGIBLE)
        gain = np.linalg.solve(of_state + floor * np.eye(states), cross.T).T
        stages.append((gain, _square_roots(covariance[states:, states:] - gain @ cross.T), step))
        states = len(step)
    return partial(_draw_feedback, stages, binary)


def _draw_groups(roots: Array, generator: np.random.Generator) -> Array:
    return np.ravel(roots @ generator.standard_normal((*roots.shape[:2], 1)))


def _draw_feedback(
    stages: list[tuple[Array, Array, Array]], binary: Array, generator: np.random.Generator
) -> Array:
    inputs, state = generator.standard_normal((len(stages), len(stages[0][1]))), np.zeros(0)
    for k, (gain, root, step) in enumerate(stages):
        inputs[k] = gain @ state + root @ inputs[k]
        # Clipping keeps an unstable state finite where the solver's tolerance leaves it loose.
        state = np.clip(step @ np.append(state, inputs[k]), -1e100, 1e100)
    return inputs[:, binary].ravel()


def _square_roots(covariances: Array) -> Array:
    # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
    values, vectors = np.linalg.eigh(covariances)
    return (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ vectors.mT
