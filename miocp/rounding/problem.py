"""The rounding problem and its answer."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from miocp.switching.structure import Switching
from miocp.validation import Array


@dataclass(frozen=True, eq=False)
class RoundingProblem:
    """Relaxed columns, and what their rounding has to keep.

    Attributes:
        coupling: Linear rows over the flattened schedule, with their lower and upper limits.
    """

    switching: Switching
    relaxed: Array
    coupling: tuple[sparse.csr_array, Array, Array] | None = None

    def deviation(self, schedule: Array) -> float:
        steps = np.diff(self.switching.grid)[:, None]
        return float(np.abs(np.cumsum((self.relaxed - schedule) * steps, axis=0)).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class Rounding:
    """A binary schedule.

    Attributes:
        schedule: Zeros and ones, in the shape of the relaxed values.
        deviation: The largest accumulated difference from them, in units of time.
        bound: No schedule that keeps the rules does better.
        status: "optimal" with a proof, else "feasible".
    """

    schedule: Array
    deviation: float
    bound: float
    status: str
