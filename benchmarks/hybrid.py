"""The default hybrid formulation against the plain MIQP: on the same back end, and on others.

    python -m benchmarks.hybrid [--quick]

Instances are those of case_studies/strong_formulations.py. Times are CPU seconds of the whole call,
building included. A search that the time limit ends is marked ">" and counts with the time it got,
so a ratio over such plain searches is a lower bound.
"""

import argparse

import numpy as np
from scipy.stats import gmean

from benchmarks.tables import print_table
from benchmarks.warm_up import load_kernels
from case_studies import hybrid_vehicle as vehicle
from case_studies.strong_formulations import FORMULATIONS, feasible_instances, measure, warm_up
from miocp import BackendError, hybrid

DEFAULT = ("native", "auto")
COLUMNS = [DEFAULT, ("native", "miqp"), ("scip", "miqp"), ("gurobi", "miqp")]


def attempt(problem, formulation, backend="native", time_limit=None):
    """None if the back end is missing, or its licence too small."""
    try:
        return measure(problem, formulation, backend=backend, time_limit=time_limit)
    except BackendError:
        return None


def label(column):
    return "{}, `{}`".format(*column)


def cell(run):
    return "-" if run is None else f"{'' if run['proved'] else '>'}{run['seconds']:.3g}"


def require_agreement(runs):
    costs = [run["cost"] for run in runs if run is not None and run["proved"]]
    if not np.allclose(costs, costs[:1], rtol=1e-4, equal_nan=True):
        raise SystemExit(f"Proved optima differ: {costs}")


def synthetic_table(shapes, limit):
    runs, rows = {column: [] for column in COLUMNS}, []
    for states, controls in shapes:
        (problem,) = feasible_instances(states, controls, periods=50, count=1)
        for (backend, name), own in runs.items():
            own.append(attempt(problem, name, backend, limit))
        require_agreement(own[-1] for own in runs.values())
        rows.append([states, controls, *(cell(own[-1]) for own in runs.values())])
    header = ["States", "Controls", *map(label, runs)]
    print_table(f"Synthetic instances with 50 periods, seconds (limit {limit:g})", header, rows)

    rows = []
    for column, own in runs.items():
        pairs = [(run, ours) for run, ours in zip(own, runs[DEFAULT]) if run is not None]
        if pairs:
            ratio = gmean([run["seconds"] / ours["seconds"] for run, ours in pairs])
            proved = sum(run["proved"] for run, _ in pairs)
            rows.append([label(column), f"{proved} of {len(pairs)}", float(ratio)])
    header = ["Solver", "Proved", "Time / the default's"]
    print_table("Geometric means (target for native, `miqp`: 5)", header, rows)


def vehicle_table(duration):
    """The hardest setting of table V: r1 = 100, gamma = 0.02 and a sampling time of 0.5 s."""
    setting, rows = vehicle.Setting(), []
    loop = vehicle.drive(setting, duration)
    cases = {
        "Closed loop": loop["problem"],
        "Its steps with the engine on": loop["problem"][loop["engine"] > 0],
        "Steps at light load": vehicle.light_load_steps(setting),
    }
    for case, problems in cases.items():
        columns = [own for own in COLUMNS if own[0] != "scip" or len(problems) < 20]
        steps = [[attempt(own, name, backend) for backend, name in columns] for own in problems]
        for step in steps:
            require_agreement(step)
        ours = np.mean([1e3 * step[0]["seconds"] for step in steps])
        for column, runs in zip(columns, zip(*steps)):
            if all(runs):
                times = 1e3 * np.array([run["seconds"] for run in runs])
                nodes = max(run["nodes"] for run in runs)
                figures = [f"{times.mean():.1f}", f"{times.max():.1f}", nodes, times.mean() / ours]
                rows.append([f"{case} ({len(runs)})", label(column), *figures])
    header = ["Problems", "Solver", "Mean", "Worst", "Most nodes", "Mean / the default's"]
    title = "The vehicle's hardest setting, milliseconds a step (target for native, `miqp`: 10)"
    print_table(title, header, rows)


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
    load_kernels()
    warm_up()
    shapes = [(states, states + more) for states in range(1, 6) for more in (0, 2)]
    synthetic_table(shapes[:2] if quick else shapes, 6.0)
    vehicle_table(20.0 if quick else 100.0)
    shape_table(0.5 if quick else 1.5)


if __name__ == "__main__":
    main()
