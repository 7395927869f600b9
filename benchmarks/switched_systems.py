"""The relaxed problems of Plate et al. at N = 100: our routes against the paper's baseline.

The baseline is CasADi's single shooting with CVODES, written here without miocp. Every route gets
the paper's Ipopt tolerance and the same first guess. A time covers stating the problem, building
the solver and solving, and for miocp the check too. It is the least CPU time of the repeats, taken
after one run that loads the libraries and compiles the kernels.
"""

import argparse
import time
from collections.abc import Callable

import casadi as ca
import numpy as np

import miocp
from miocp_models.fishing import lotka
from miocp_models.switched import egerstedt, tank

MODELS = {"egerstedt": egerstedt, "lotka": lotka, "tank": tank}
IPOPT = {"tol": 1e-6, "max_iter": 500}
BASELINE = "CasADi single shooting, CVODES"
ROUTES = {
    "second-order solver": (miocp.Relaxed(solver="second_order"), miocp.Shooting("rk4")),
    "multiple shooting, exponential": (miocp.Relaxed(), miocp.Shooting("exponential")),
    "collocation": (miocp.Relaxed(), miocp.Collocation()),
    "multiple shooting, RK4": (miocp.Relaxed(), miocp.Shooting("rk4")),
    "default": (miocp.Relaxed(), None),
}


def equations(model: str) -> tuple[float, list[float], dict[str, ca.SX]]:
    """The horizon, the initial state and the system, as in section IV-A."""
    x = ca.SX.sym("x", 3 if model == "tank" else 2)
    w = ca.SX.sym("w", {"egerstedt": 3, "lotka": 1, "tank": 2}[model])
    if model == "egerstedt":
        matrices = [[[-1, 0], [1, 2]], [[1, 1], [1, -2]], [[1, -1], [1, 1]]]
        ode = sum(w[i] * ca.DM(matrix) for i, matrix in enumerate(matrices)) @ x
        return 1.0, [0.5, 0.5], {"x": x, "p": w, "ode": ode, "quad": ca.sumsqr(x)}
    if model == "lotka":
        ode = x * ca.vertcat(1 - x[1] - 0.4 * w, x[0] - 1 - 0.2 * w)
        return 12.0, [0.5, 0.7], {"x": x, "p": w, "ode": ode, "quad": ca.sumsqr(x - 1)}
    flows = ca.sqrt(x[:2])
    ode = ca.vertcat(w[0] + 2 * w[1] - flows[0], flows[0] - flows[1], -0.05)
    return 10.0, [2.0, 2.0, 3.0], {"x": x, "p": w, "ode": ode, "quad": (x[1] - x[2]) ** 2}


def baseline(model: str, intervals: int) -> Callable[[], float]:
    horizon, x, system = equations(model)
    modes = system["p"].numel()
    step = ca.integrator("step", "cvodes", system, 0.0, horizon / intervals)
    w, cost = ca.MX.sym("w", modes, intervals), 0
    for own in ca.horzsplit(w):
        answer = step(x0=x, p=own)
        x, cost = answer["xf"], cost + answer["qf"]
    nlp = {"x": ca.vec(w), "f": cost, "g": ca.sum1(w).T if modes > 1 else ca.MX(0, 1)}
    options = {"ipopt": IPOPT | {"print_level": 0, "sb": "yes"}, "print_time": False}
    solver = ca.nlpsol("baseline", "ipopt", nlp, options)

    def solve() -> float:
        answer = solver(x0=1 / max(modes, 2), lbx=0, ubx=1, lbg=1, ubg=1)
        if not solver.stats()["success"]:
            raise RuntimeError(f"The baseline failed on {model}: {solver.stats()['return_status']}")
        return float(answer["f"])

    return solve


def ours(route: str, model: str, intervals: int) -> Callable[[], float]:
    problem = MODELS[model](intervals)
    return lambda: miocp.solve(problem, *ROUTES[route], progress=False, ipopt=IPOPT).objective


def timed(route: str, model: str, intervals: int) -> tuple[float, float, float]:
    """The cost, the seconds from nothing to the solution, and those with all solvers built."""
    began = time.process_time()
    solve = baseline(model, intervals) if route == BASELINE else ours(route, model, intervals)
    stated = time.process_time()
    cost, solved = solve(), time.process_time()
    if route == BASELINE:
        return cost, solved - began, solved - stated
    solve()  # miocp builds in the first solve; the second starts from the same guess
    return cost, solved - began, time.process_time() - solved


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--intervals", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    arguments = parser.parse_args()

    for route in (BASELINE, *ROUTES):
        timed(route, "lotka", 10)
    print("| Model | Route | Cost | Seconds | Times faster | Seconds once built | Times faster |")
    print("|---|---|---|---|---|---|---|")
    ratios: dict[str, list[np.ndarray]] = {route: [] for route in (BASELINE, *ROUTES)}
    for model in arguments.models:
        runs = [
            [timed(route, model, arguments.intervals) for route in ratios]
            for _ in range(arguments.repeats)
        ]
        least = np.min(runs, axis=0)
        for route, (cost, *seconds) in zip(ratios, least):
            ratios[route].append(least[0, 1:] / seconds)
            cells = [f"{own:.3f} | {ratio:.0f}" for own, ratio in zip(seconds, ratios[route][-1])]
            print(f"| {model} | {route} | {cost:.6f} | {' | '.join(cells)} |", flush=True)

    print("\n| Route | Times faster: least | Geometric mean | Once built: least | Geometric mean |")
    print("|---|---|---|---|---|")
    for route in ROUTES:
        both = np.transpose(ratios[route])
        cells = [f"{own.min():.0f} | {np.exp(np.log(own).mean()):.0f}" for own in both]
        print(f"| {route} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
