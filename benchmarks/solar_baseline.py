"""The solar plant's relaxed problem, transcribed by hand for Ipopt and MUMPS: the baseline.

Three Radau points, scalar expressions, QAMD ordering, tolerance 1e-6 and the adaptive barrier.
It shares the plant's equations, data and first guess with the model, and nothing else.
"""

import time

import casadi as ca
import numpy as np

from miocp_models.solar.flows import fitted_flows
from miocp_models.solar.plant import derivatives

CONTROLS = {"v_ppsc": (0, 1), "p_mpsc": (0.25, 0.884), "v_pssc": (0, 1)}
CONTROLS |= {"mdot_o_hts_b": (0, 0.625), "mdot_i_hts_b": (0, 0.693), "b_ac": (0, 1), "b_fc": (0, 1)}
OPTIONS = {"print_level": 0, "sb": "yes", "tol": 1e-6, "mu_strategy": "adaptive"}
OPTIONS |= {"mumps_pivot_order": 6, "mumps_permuting_scaling": 0, "max_iter": 3000}


def plain_relaxation(problem):
    """The cost, the iterations, and the seconds that Ipopt takes, building left out."""
    statement, grid = problem._statement, problem.grid
    states, inputs = list(statement.initial), list(statement.parameters)
    symbols = ca.SX.sym("symbols", len(states) + len(CONTROLS) + len(inputs))
    rates = derivatives(dict(zip([*states, *CONTROLS, *inputs], symbols.nonzeros())), fitted_flows)
    rhs = ca.Function("rhs", [symbols], [ca.vertcat(*(rates[name] for name in states))])
    places = ca.collocation_points(3, "radau")
    slopes = ca.collocation_coeff(places)[0]
    row_scale = np.array([1e-3 if "shx" in n else 1e-2 if n.endswith("_s") else 1 for n in states])
    cold = np.array([name.startswith("T_lts") for name in states])
    highest = np.where(cold, 18, [85 if name == "T_shx_psc4" else 98 for name in states])
    guessed = np.hstack([statement.guesses[name] for name in states])
    variables, rows, cost = [], [], 0

    def variable(guess, lower=-np.inf, upper=np.inf):
        variables.append((ca.SX.sym("w", len(guess)), *np.broadcast_arrays(guess, lower, upper)))
        return variables[-1][0]

    def require(value, lower, upper):
        rows.append((value, *np.broadcast_arrays(np.zeros(value.numel()), lower, upper)[1:]))

    x, before = ca.DM(guessed[0]), None
    for k, h in enumerate(np.diff(grid)):
        given = {name: statement.parameters[name][k, 0] for name in inputs}
        u = variable([statement.guesses[n][k, 0] for n in CONTROLS], *zip(*CONTROLS.values()))
        points = [variable(guessed[k] + place * (guessed[k + 1] - guessed[k])) for place in places]
        window, limits = variable(np.zeros(5), 0), variable(np.zeros(len(states)))
        for j, point in enumerate(points):
            change = h * rhs(ca.vertcat(point, u, *given.values()))
            require(row_scale * (change - ca.horzcat(x, *points) @ slopes[:, j]), 0, 0)
        s = dict(zip(states, ca.vertsplit(ca.SX(x)))) | dict(zip(CONTROLS, u.nonzeros())) | given
        low, high = (
            ca.vertcat(s["T_hts1"], s["T_lts1"], s["T_amb"]),
            ca.vertcat(s["T_hts1"], s["T_amb"]),
        )
        require(low + window[:3] - s["b_ac"] * (ca.DM([55, 10, 13]) - 5), 5, np.inf)
        require(high - window[3:] - s["b_ac"] * (ca.DM([95, 38]) - 98), -np.inf, 98)
        require(s["b_ac"] + s["b_fc"], -np.inf, 1)
        require(s["mdot_o_hts_b"] - 0.625 * s["v_pssc"], -np.inf, 0)
        require(s["mdot_i_hts_b"] - 0.693 * s["b_ac"], -np.inf, 0)
        require((ca.vertcat(s["T_fpsc"], s["T_vtsc"]) - 65) * (1 - s["v_ppsc"]), -np.inf, 0.1)
        x, valves = points[-1], u[[1, 3, 4]]
        require(x + limits, np.where(cold, 8, 5), highest)
        moved = 0 if before is None else 0.1 * (valves - before)
        residuals = ca.vertcat(0.5 * window, np.where(cold, 2, 1) * limits, moved)
        power = 1.5 * s["b_ac"] + 1.2 * s["b_fc"] + 0.4 * s["v_ppsc"] + 0.3 * s["v_pssc"]
        cost, before = cost + h / 3600 * (ca.sumsqr(residuals) / 2 + power), valves

    (w, *numbers), (g, *row_numbers) = zip(*variables), zip(*rows)
    nlp = {"x": ca.vertcat(*w), "f": cost, "g": ca.vertcat(*g)}
    solver = ca.nlpsol("plain", "ipopt", nlp, {"ipopt": OPTIONS, "print_time": False})
    arrays = map(np.concatenate, numbers + row_numbers)
    began = time.perf_counter()
    answer = solver(**dict(zip(["x0", "lbx", "ubx", "lbg", "ubg"], arrays)))
    seconds = time.perf_counter() - began
    if not solver.stats()["success"]:
        raise RuntimeError(f"The baseline failed: {solver.stats()['return_status']}")
    return float(answer["f"]), solver.stats()["iter_count"], seconds
