"""The default hybrid formulation against the plain MIQP, each pair on the same back end.

    python -m benchmarks.hybrid [--quick]

Instances are those of case_studies/strong_formulations.py. Times are CPU seconds of the whole call,
building included. A search that the time limit ends is marked ">" and counts with the time it got,
so a ratio over such plain searches is a lower bound.
"""

import argparse

import numpy as np
from scipy.stats import gmean

from benchmarks.relaxations import print_table
from case_studies import hybrid_vehicle as vehicle
from case_studies.strong_formulations import FORMULATIONS, feasible_instances, measure, warm_up
from miocp import BackendError, hybrid

PAIR = ("miqp", "auto")
BACKENDS = ("native", "scip", "gurobi")


def attempt(problem, formulation, backend="native", time_limit=None):
    """None if the back end is missing, or its licence too small."""
    try:
        return measure(problem, formulation, backend=backend, time_limit=time_limit)
    except BackendError:
        return None


def cell(run):
    return "-" if run is None else f"{'' if run['proved'] else '>'}{run['seconds']:.3g}"


def require_agreement(runs):
    costs = [run["cost"] for run in runs if run is not None and run["proved"]]
    if not np.allclose(costs, costs[:1], rtol=1e-4, equal_nan=True):
        raise SystemExit(f"Proved optima differ: {costs}")


def synthetic_table(shapes, limits):
    runs, rows = {(backend, name): [] for backend in BACKENDS for name in PAIR}, []
    for states, controls in shapes:
        (problem,) = feasible_instances(states, controls, periods=50, count=1)
        for (backend, name), own in runs.items():
            skipped = backend == "scip" and controls > states  # to keep the run short
            own.append(None if skipped else attempt(problem, name, backend, limits[backend]))
        require_agreement(own[-1] for own in runs.values())
        rows.append([states, controls, *(cell(own[-1]) for own in runs.values())])
    header = ["States", "Controls", *(f"{backend}, `{name}`" for backend, name in runs)]
    print_table("Synthetic instances with 50 periods, seconds", header, rows)

    rows = []
    for backend in BACKENDS:
        pairs = [pair for pair in zip(*(runs[backend, name] for name in PAIR)) if all(pair)]
        if pairs:
            ratio = gmean([plain["seconds"] / ours["seconds"] for plain, ours in pairs])
            proved = [f"{sum(run['proved'] for run in own)} of {len(own)}" for own in zip(*pairs)]
            rows.append([backend, limits[backend], *proved, float(ratio)])
    header = ["Back end", "Limit, s", "Proved, `miqp`", "Proved, `auto`", "`miqp` / `auto`"]
    print_table("Geometric mean of the ratios (target: 5)", header, rows)


def vehicle_table(duration):
    """The hardest setting of table V: r1 = 100, gamma = 0.02 and a sampling time of 0.5 s."""
    setting, rows, quick = vehicle.Setting(), [], ("native", "gurobi")
    loop = vehicle.drive(setting, duration)
    cases = {
        "Closed loop": (loop["problem"], quick),
        "Its steps with the engine on": (loop["problem"][loop["engine"] > 0], quick),
        "Steps at light load": (vehicle.light_load_steps(setting), BACKENDS),
    }
    for case, (problems, backends) in cases.items():
        for backend in backends:
            # Gurobi's free licence holds the cuts, but not the graph that "auto" would choose.
            names = ("miqp", "cuts") if backend == "gurobi" else PAIR
            pairs = [[attempt(own, name, backend, 3.0) for name in names] for own in problems]
            if not all(map(all, pairs)):
                continue
            for pair in pairs:
                require_agreement(pair)
            plain, ours = np.array([[1e3 * run["seconds"] for run in pair] for pair in pairs]).T
            nodes = np.max([[run["nodes"] for run in pair] for pair in pairs], axis=0)
            figures = [
                plain.mean(),
                ours.mean(),
                plain.mean() / ours.mean(),
                plain.max(),
                ours.max(),
            ]
            stopped = sum(not run["proved"] for pair in pairs for run in pair)
            solver = f"{backend}, `{names[1]}`" + f" ({stopped} searches stopped)" * (stopped > 0)
            rows.append([case, len(pairs), solver, *figures, "{:g} / {:g}".format(*nodes)])
    header = ["Problems", "Count", "Ours", "Mean, `miqp`", "Mean, ours", "Ratio"]
    header += ["Worst, `miqp`", "Worst, ours", "Most nodes"]
    print_table("The vehicle's hardest setting, milliseconds a step (target: 10)", header, rows)


def stable_plant(states, periods):
    """A damped plant that a random disturbance keeps away from the origin."""
    rng = np.random.default_rng(states)
    A = rng.normal(size=(states, states))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    B, C, f = (rng.normal(size=shape) for shape in ((states, 2), (states, 1), (periods, states)))
    return hybrid.HybridProblem(A, B, 0.3 * C, 1, 0.1, 0.5, -1, 1, -5, 5, periods, 1.0, 0.5 * f)


def shape_table(limit):
    problems = {
        f"Unstable, {states} states, {binaries} binaries": feasible_instances(
            states, states + 1, 20, 1, binaries
        )[0]
        for states, binaries in ((2, 1), (5, 1), (1, 4))
    }
    problems |= {f"Stable, {states} states": stable_plant(states, 30) for states in (1, 2, 3)}
    rows = []
    for shape, problem in problems.items():
        runs = [attempt(problem, name, time_limit=limit) for name in FORMULATIONS]
        require_agreement(runs)
        rows.append([shape, *map(cell, runs), f"`{hybrid.solve(problem).formulation}`"])
    header = ["Plant", *(f"`{name}`" for name in FORMULATIONS), "`auto` takes"]
    print_table("All formulations on the native back end, seconds", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n\n")[0])
    parser.add_argument("--quick", action="store_true", help="fewer instances, to try the script")
    quick = parser.parse_args().quick
    warm_up()
    shapes = [(states, states + more) for states in range(1, 6) for more in (0, 2)]
    limits = {"native": 4.0, "scip": 8.0, "gurobi": 4.0}
    synthetic_table(shapes[:3] if quick else shapes, limits)
    vehicle_table(20.0 if quick else 100.0)
    shape_table(0.5 if quick else 1.5)


if __name__ == "__main__":
    main()
