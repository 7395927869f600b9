"""Sum-up rounding."""

import numpy as np

from miocp.rounding.problem import Rounding, RoundingProblem


def sum_up_rounding(problem: RoundingProblem) -> Rounding:
    """In each interval, take the mode that is furthest behind its relaxed time."""
    switching = problem.switching
    modes = np.zeros((switching.intervals, len(switching.groups)), dtype=int)
    for own, group in zip(modes.T, switching.groups):
        shares = problem.relaxed[:, group.columns]
        if group.has_off:
            shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
        behind = np.zeros(group.size)
        for k, step in enumerate(np.diff(switching.grid)):
            behind += shares[k] * step
            own[k] = behind.argmax()
            behind[own[k]] -= step
    schedule = switching.schedule(modes)
    return Rounding(schedule, problem.deviation(schedule), 0.0, "feasible")
