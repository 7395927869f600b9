"""The energy balances of the plant, in °C, s, kg/s and W. They are affine in the two modes."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import casadi as ca

Signals: TypeAlias = Mapping[str, Any]

WATER, SOLAR_FLUID = 4182.0, 3800.0  # J/(kg K)
LAYER_MASS = 500.0  # kg, in both stores
HOT_STORE_LOSSES = (1.15482, 1.0, 1.19537, 1.0)  # W/K
# Optical efficiency, area in m², loss in W/(m² K), heat capacity in J/K.
FIELDS = {
    "fpsc": (0.857461, 53.284, 1.97512, 248552.0),
    "vtsc": (0.835968, 31.136, 1.76747, 445931.0),
}
SENSOR_CAPACITY, SENSOR_LOSS = 7600.0, 1.0  # J/K, W/K
PIPE_CAPACITY, PIPE_LOSS = 378160.0, 133.144  # J/K, W/K
CELL_MASS, CELL_CONDUCTANCE = 0.95, 22648.3785  # kg and W/K, for a quarter of the exchanger
CHARGING_FLOW, DRIVING_FLOW, CHILLED_FLOW, FREE_COOLING_FLOW = 0.625, 0.693, 0.8, 0.693  # kg/s
LOAD_RISE, RECOOLER_APPROACH = 4.0, 2.0  # K
# In (kg/s)². It also mixes layers at rest, so it is part of the model and no tolerance.
MIXING = 0.01


def derivatives(s: Signals, field_flows: Callable[[Any, Any], list[Any]]) -> dict[str, Any]:
    """The rate of each temperature in K/s, from all states, controls and given inputs by name."""
    hot_return, chilled_supply = _machine(s)
    flows = dict(zip(FIELDS, field_flows(s["v_ppsc"], s["p_mpsc"])))
    return {
        **_hot_store(s, hot_return),
        **_cold_store(s, chilled_supply),
        **_collectors(s, flows),
        **_exchanger(s, sum(flows.values())),
    }


def _machine(s: Signals) -> tuple[Any, Any]:
    """The adsorption machine's hot-side return and chilled supply temperatures."""
    cold, hot, recooler = s["T_lts1"], s["T_hts1"], s["T_amb"] + RECOOLER_APPROACH
    maps = [  # a term, its coefficient in the cooling power in kW, and in the efficiency
        (1.0, -5.6924, 2.03268),
        (cold, 1.12102, -0.116526),
        (hot, 0.291654, -0.0165648),
        (recooler, -0.484546, -0.043367),
        (cold**2, -0.00585722, -0.00074309),
        (hot**2, -0.00140483, -0.000105659),
        (recooler**2, 0.00795341, -0.00172085),
        (cold * hot, 0.00399118, 0.00113422),
        (cold * recooler, -0.0287113, 0.00540221),
        (hot * recooler, -0.00221606, 0.00116735),
        (cold * hot * recooler, 5.42825e-5, -3.87996e-5),
    ]
    # Both maps cross zero at plausible temperatures, and the efficiency is a divisor.
    power = 1000 * _smooth_floor(sum(term * k for term, k, _ in maps), 0.1, 0.1)
    efficiency = _smooth_floor(sum(term * k for term, _, k in maps), 0.1, 0.01)
    return hot - power / (efficiency * DRIVING_FLOW * WATER), cold - power / (CHILLED_FLOW * WATER)


def _hot_store(s: Signals, hot_return: Any) -> dict[str, Any]:
    layers = t1, t2, t3, t4 = [s[f"T_hts{layer}"] for layer in (1, 2, 3, 4)]
    ac, drawn, fed = s["b_ac"], s["mdot_o_hts_b"], s["mdot_i_hts_b"]
    charging = CHARGING_FLOW * s["v_pssc"]
    from_1_to_2 = (1 - ac) * _transport(charging, t1, t2)
    from_1_to_2 += ac * _transport(charging - DRIVING_FLOW, t1, t2)
    from_3_to_2, from_4_to_3 = _transport(fed - drawn, t3, t2), _transport(fed - drawn, t4, t3)
    through_2 = (ac * DRIVING_FLOW - fed) * hot_return - (charging - drawn) * t2
    carried = [
        charging * s["T_shx_ssc4"] - ac * DRIVING_FLOW * t1 - from_1_to_2,
        through_2 + from_1_to_2 + from_3_to_2,
        from_4_to_3 - from_3_to_2,
        fed * hot_return - drawn * t4 - from_4_to_3,
    ]
    return {
        f"T_hts{layer}": (gain - loss * (t - s["T_amb"]) / WATER) / LAYER_MASS
        for layer, (t, gain, loss) in enumerate(zip(layers, carried, HOT_STORE_LOSSES), start=1)
    }


def _cold_store(s: Signals, chilled_supply: Any) -> dict[str, Any]:
    """Holds while the load's flow is below the machine's, that is up to a load of 11.5 kW."""
    top, bottom, ac, fc = s["T_lts1"], s["T_lts2"], s["b_ac"], s["b_fc"]
    load = s["Qdot_lc"] / (WATER * LOAD_RISE)
    upward = ac * (CHILLED_FLOW - load) + fc * (FREE_COOLING_FLOW - load)
    cooled = ac * CHILLED_FLOW * (chilled_supply - bottom)
    cooled += fc * FREE_COOLING_FLOW * (s["T_amb"] + RECOOLER_APPROACH - bottom)
    return {
        "T_lts1": (load * (bottom + LOAD_RISE - top) + upward * (bottom - top)) / LAYER_MASS,
        "T_lts2": ((1 - ac - fc) * load * (top - bottom) + cooled) / LAYER_MASS,
    }


def _collectors(s: Signals, flows: Signals) -> dict[str, Any]:
    ambient, feed, back = s["T_amb"], s["T_pscf"], s["T_pscr"]
    rates, returned = {}, 0.0
    for name, (efficiency, area, loss, capacity) in FIELDS.items():
        field, sensor, flow = s[f"T_{name}"], s[f"T_{name}_s"], flows[name] * SOLAR_FLUID
        gain = area * (efficiency * s[f"I_{name}"] - loss * (field - ambient))
        rates[f"T_{name}"] = (flow * (feed - field) + gain) / capacity
        sensed = flow * (field - sensor) - SENSOR_LOSS * (sensor - ambient)
        rates[f"T_{name}_s"] = sensed / SENSOR_CAPACITY
        returned += flow * (sensor - back)
    supplied = sum(flows.values()) * SOLAR_FLUID * (s["T_shx_psc4"] - feed)
    rates["T_pscf"] = (supplied - PIPE_LOSS * (feed - ambient)) / PIPE_CAPACITY
    rates["T_pscr"] = (returned - PIPE_LOSS * (back - ambient)) / PIPE_CAPACITY
    return rates


def _exchanger(s: Signals, collector_flow: Any) -> dict[str, Any]:
    """Four cells on each side, in counterflow."""
    solar = [s["T_pscr"], *(s[f"T_shx_psc{cell}"] for cell in (1, 2, 3, 4))]
    water = [s["T_hts2"], *(s[f"T_shx_ssc{cell}"] for cell in (1, 2, 3, 4))]
    rates = {}
    for cell in (1, 2, 3, 4):
        carried = collector_flow * (solar[cell - 1] - solar[cell])
        passed = CELL_CONDUCTANCE * (solar[cell] - water[5 - cell])
        rates[f"T_shx_psc{cell}"] = (carried - passed / SOLAR_FLUID) / CELL_MASS
    for cell in (1, 2, 3, 4):
        carried = CHARGING_FLOW * s["v_pssc"] * (water[cell - 1] - water[cell])
        if cell == 1:  # part of the flow comes from the lowest layer, not the second
            carried += s["mdot_o_hts_b"] * (s["T_hts4"] - s["T_hts2"])
        passed = CELL_CONDUCTANCE * (solar[5 - cell] - water[cell])
        rates[f"T_shx_ssc{cell}"] = (carried + passed / WATER) / CELL_MASS
    return rates


def _transport(flow: Any, source: Any, target: Any) -> Any:
    """What a signed flow carries from one layer to the next, smooth through zero."""
    return flow * (source + target) / 2 + ca.sqrt(flow**2 + MIXING) * (source - target) / 2


def _smooth_floor(value: Any, floor: float, width: float) -> Any:
    return (value + floor + ca.sqrt((value - floor) ** 2 + width**2)) / 2
