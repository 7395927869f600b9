"""The flows through the two collector fields, in kg/s, from pump speed and valve position."""

from typing import Any

import casadi as ca
import numpy as np

# Rows: speed and its square. Columns: powers 0 to 3 of the valve position. A least-squares fit to
# the tables below, which it misses by at most 0.018 kg/s.
_FIT = (
    [[-0.1447, 2.7827, -4.9196, 3.1728], [0.0500, -0.9763, 1.9324, -1.3469]],
    [[1.1827, -2.3698, 4.9823, -4.0034], [-0.3854, 0.7446, -1.6442, 1.3850]],
)
# Rows: valve position 0.1 to 0.9. Columns: speed -0.1 (only to pad the spline), 0.4, 0.6, 0.8, 1.
_TABLES = (
    [
        [0.00116667, 0.02765, 0.03511667, 0.04258333, 0.04993333],
        [0.0035, 0.08343, 0.11165333, 0.13568, 0.15895333],
        [0.005, 0.12508167, 0.16568, 0.20563333, 0.2397],
        [0.0055, 0.13999333, 0.1859, 0.22790167, 0.26488],
        [0.006, 0.14969167, 0.19844, 0.24394167, 0.28695333],
        [0.00633333, 0.15706667, 0.21070833, 0.25807, 0.310775],
        [0.0075, 0.17047833, 0.229775, 0.28826667, 0.34190833],
        [0.0095, 0.20687333, 0.27500667, 0.331775, 0.37235333],
        [0.013, 0.24111667, 0.31581, 0.38300833, 0.44705167],
    ],
    [
        [0.0155, 0.36735, 0.46655, 0.56575, 0.6634],
        [0.01316667, 0.32157, 0.41501333, 0.50432, 0.59438],
        [0.01166667, 0.29325167, 0.37932, 0.4577, 0.54363333],
        [0.01116667, 0.28167333, 0.3641, 0.44043167, 0.52345333],
        [0.01066667, 0.271975, 0.34822667, 0.42439167, 0.50138],
        [0.01033333, 0.25626667, 0.33095833, 0.39859667, 0.464225],
        [0.00916667, 0.217855, 0.275225, 0.3384, 0.39975833],
        [0.00716667, 0.15479333, 0.19832667, 0.243225, 0.30098],
        [0.00366667, 0.06721667, 0.08752333, 0.10865833, 0.13128167],
    ],
)


def fitted_flows(speed: Any, valve: Any) -> list[Any]:
    """The flat-plate and the vacuum-tube flow in closed form."""
    return [
        sum(k * speed ** (i + 1) * valve**j for i, row in enumerate(fit) for j, k in enumerate(row))
        for fit in _FIT
    ]


def tabulated_flows(speed: Any, valve: Any) -> list[Any]:
    """The same from cubic splines through the published tables."""
    axes = [[-0.1, 0.0, 0.4, 0.6, 0.8, 1.0, 1.1], np.linspace(0.0, 1.0, 11).tolist()]
    flows = []
    for table in _TABLES:
        # No flow at rest; beyond the table's edges, the edge is repeated.
        completed = np.pad(np.insert(table, 1, 0.0, axis=1), ((1, 1), (0, 1)), mode="edge")
        spline = ca.interpolant("flow", "bspline", axes, completed.ravel())
        flows.append(spline(ca.vertcat(speed, valve)))
    return flows


FLOWS = {"fit": fitted_flows, "table": tabulated_flows}
