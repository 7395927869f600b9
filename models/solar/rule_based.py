"""The first guess: the plant simulated under a conventional rule-based controller.

From a constant guess, Ipopt needs three times the iterations and ends in a worse local optimum.
"""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from .plant import CHARGING_FLOW, DRIVING_FLOW, Signals, derivatives

_SAMPLE_TIME = 60.0


def rule_based_guess(
    grid: Any,
    initial: dict[str, float],
    inputs: dict[str, Any],
    field_flows: Callable[[Any, Any], list[Any]],
) -> dict[str, Any]:
    """The states at the grid points, and each control's mean over each interval.

    Args:
        inputs: The weather and the load, one value per interval.
    """
    x, given, modes = (
        ca.SX.sym("x", len(initial)),
        ca.SX.sym("given", len(inputs)),
        ca.SX.sym("on", 2),
    )
    h = ca.SX.sym("h")
    known = dict(zip([*initial, *inputs], ca.vertsplit(ca.vertcat(x, given))))
    actions = _controller(known, modes[0], modes[1])
    held = ca.SX.sym("held", len(actions))
    rates = derivatives(known | dict(zip(actions, ca.vertsplit(held))), field_flows)
    rhs = ca.vertcat(*(rates[name] for name in initial))
    # The exchanger is stiff; a linearly implicit Euler step is stable there and needs no iteration.
    change = ca.solve(ca.SX.eye(len(initial)) - h * ca.jacobian(rhs, x), h * rhs)
    applied = ca.vertcat(*actions.values())
    following = ca.vertcat(x + ca.substitute(change, held, applied), applied[:2])
    step = ca.Function("step", [ca.vertcat(x, modes), given, h], [following, applied])

    samples = np.ceil(np.diff(grid) / _SAMPLE_TIME).astype(int)
    table = np.repeat(np.array(list(inputs.values())), samples, axis=1)
    lengths = np.repeat(np.diff(grid) / samples, samples)
    run = step.mapaccum(int(samples.sum()))([*initial.values(), 0, 0], table, lengths)
    ends = np.cumsum(samples)
    states = np.column_stack([list(initial.values()), run[0].full()[:-2, ends - 1]])
    means = np.add.reduceat(run[1].full(), ends - samples, axis=1) / samples
    return dict(zip([*initial, *actions], [*states, *means]))


def _controller(s: Signals, ac_is_on: Any, fc_is_on: Any) -> dict[str, Any]:
    cold, hot, supply = s["T_lts1"], s["T_hts1"], s["T_shx_ssc4"]
    wanted = cold > ca.if_else(ac_is_on + fc_is_on > 0, 14, 17)
    ac = wanted * (s["T_amb"] >= 13) * (hot > ca.if_else(ac_is_on, 55, 60))
    hottest_field = ca.fmax(s["T_fpsc"], s["T_vtsc"])
    charging = _ramp(supply - hot, 0, 10)
    return {
        "b_ac": ac,
        "b_fc": wanted * (1 - ac) * (cold > s["T_amb"] + 3),
        "v_ppsc": ca.fmax(_ramp(hottest_field - hot, 5, 15), _ramp(hottest_field, 60, 65)),
        "p_mpsc": 0.25 + 0.634 * _ramp(s["T_fpsc"] - s["T_vtsc"], -5, 5),
        "v_pssc": charging,
        "mdot_o_hts_b": CHARGING_FLOW * charging * _ramp(supply, 75, 85),
        "mdot_i_hts_b": ac * DRIVING_FLOW * _ramp(s["T_hts2"], 80, 90),
    }


def _ramp(value: Any, low: float, high: float) -> Any:
    return ca.fmin(1, ca.fmax(0, (value - low) / (high - low)))
