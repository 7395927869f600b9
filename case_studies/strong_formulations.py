"""Tables III and V of Lee, Im and Atamtürk, "Strong Formulations for Hybrid System Control".

    python -m case_studies.strong_formulations [--full] [--out DIR]

Both are reconstructions: the paper says neither how the first state of its synthetic instances is
set (here it is free), nor which maps and drive cycle its vehicle has. Expect its ordering of the
formulations, and not its figures. Its WC-NL is "hull", WC-G is "cuts" and SPP is "shortest_path".
"""

import itertools
import math
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from case_studies import hybrid_vehicle as vehicle
from case_studies.tools import command_line, write
from miocp import InfeasibleError, SolveError, hybrid

FORMULATIONS = ["miqp", "hull", "cuts", "shortest_path", "history"]
FEW_SHAPES = [(states, states + 1) for states in range(1, 6)]
ALL_SHAPES = [(states, states + more) for states in range(1, 6) for more in range(5)]
FEW_SETTINGS = [
    own for own in vehicle.SETTINGS if own.speed_weight == 100 and own.fuel_memory != 0.01
]


def synthetic(states, controls, periods, seed, binaries=1):
    """The recipe of section IV. Several binaries share the range of y in equal parts."""
    rng = np.random.default_rng([states, controls, seed])
    edges = np.tile(np.linspace(-2.3, 2.3, binaries + 1), (controls, 1))
    return hybrid.HybridProblem(
        A=1.5 * np.eye(states) + rng.random((states, states)),
        B=rng.random((states, controls)),
        C=0.5,
        Q=2.0,
        R=0.01,
        S=1.0,
        G=edges[:, :-1],
        H=edges[:, 1:],
        lower=0.1,
        upper=10.0,
        periods=periods,
    )


def feasible_instances(states, controls, periods, count, binaries=1):
    """The first draws of the recipe that are not proved infeasible, as many of them are."""

    def is_kept(problem):
        try:
            return math.isfinite(hybrid.bound(problem))
        except InfeasibleError:
            return False

    draws = (synthetic(states, controls, periods, seed, binaries) for seed in itertools.count())
    return list(itertools.islice(filter(is_kept, draws), count))


def measure(problem, formulation, **options):
    """The cost, nodes and CPU seconds of one search, and whether it ended with a proof."""
    begin = time.process_time()
    try:
        plan = hybrid.solve(problem, formulation, **options)
        found = {"cost": plan.objective, "nodes": plan.nodes, "proved": plan.status == "optimal"}
    except SolveError as error:
        found = {"cost": np.nan, "nodes": np.nan, "proved": isinstance(error, InfeasibleError)}
    return found | {"seconds": time.process_time() - begin}


def compare(problem, formulations, **options):
    """One row per formulation. Root gaps are in percent of the best cost that any has found."""
    rows = [
        {"formulation": name, "bound": hybrid.bound(problem, name)}
        | measure(problem, name, **options)
        for name in formulations
    ]
    best = np.fmin.reduce([row["cost"] for row in rows])
    return [row | {"gap": 100 * max(1 - row["bound"] / best, 0.0)} for row in rows]


def warm_up():
    """Load the compiled code, so that no measured time includes that."""
    compare(synthetic(1, 1, 4, 0), FORMULATIONS)


def synthetic_study(shapes=FEW_SHAPES, periods=10, count=2, time_limit=None):
    return pd.DataFrame(
        {"states": states, "controls": controls, "instance": instance} | row
        for states, controls in shapes
        for instance, problem in enumerate(feasible_instances(states, controls, periods, count))
        for row in compare(problem, FORMULATIONS, time_limit=time_limit)
    )


def table_3(runs):
    measures = ["bound", "gap", "nodes", "seconds", "proved"]
    table = runs.pivot_table(measures, ["states", "controls"], "formulation", sort=False)
    table.loc[("all", "all"), :] = table.mean()
    return table


def vehicle_study(settings=FEW_SETTINGS, duration=100.0):
    """Each problem of each closed loop, solved by the plain formulation and with cuts."""
    return pd.DataFrame(
        vars(setting) | {"time": moment} | row
        for setting in settings
        for moment, problem in vehicle.drive(setting, duration)["problem"].items()
        for row in compare(problem, ["miqp", "cuts"])
    )


def table_5(runs):
    keys = ["sampling_time", "speed_weight", "fuel_memory", "formulation"]
    grouped = runs.groupby(keys, sort=False)[["bound", "gap", "nodes", "seconds"]]
    summary = pd.concat({"mean": grouped.mean(), "max": grouped.max()}, names=["metric"])
    return summary.reorder_levels([*keys[:-1], "metric", "formulation"]).unstack().sort_index()


def light_load_table(setting):
    steps = vehicle.light_load_steps(setting)
    runs = pd.DataFrame(row for step in steps for row in compare(step, ["miqp", "cuts", "auto"]))
    return runs.groupby("formulation", sort=False)[["gap", "nodes", "seconds"]].agg(["mean", "max"])


def plot_synthetic(runs):
    """Figures 1 and 2: the root gap and the time by the number of states."""
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for axis, column, label in zip(axes, ["gap", "seconds"], ["Root gap, %", "CPU seconds"]):
        means = runs.pivot_table(column, "states", "formulation", sort=False)
        means.plot(ax=axis, marker="o", xticks=means.index, legend=False, grid=True)
        axis.set(xlabel="States", ylabel=label, yscale="log" if column == "seconds" else "linear")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def plot_drive(drive):
    figure, axes = plt.subplots(4, sharex=True, figsize=(8, 7), layout="constrained")
    axes[0].plot(drive["speed"], label="vehicle")
    axes[0].plot(drive["reference"], "--", label="reference")
    axes[0].legend()
    axes[1].plot(drive["charge"])
    axes[2].plot(drive["fuel"])
    axes[3].plot(drive["engine"], drawstyle="steps-post")
    for axis, label in zip(axes, ["Speed, m/s", "State of charge", "Fuel, g/s", "Engine on"]):
        axis.set_ylabel(label)
        axis.grid(alpha=0.3)
    axes[3].set(xlabel="Time, s", yticks=[0, 1])
    return figure


def main(arguments=None):
    parser = command_line(__doc__, full="250 instances of 50 periods, 18 drives")
    parser.add_argument("--time-limit", type=float, default=60.0, help="seconds for each instance")
    options = parser.parse_args(arguments)
    warm_up()
    sizes = (ALL_SHAPES, 50, 10) if options.full else ()
    instances = synthetic_study(*sizes, time_limit=options.time_limit)
    tables = {
        "table_3": table_3(instances),
        "table_5": table_5(vehicle_study(vehicle.SETTINGS if options.full else FEW_SETTINGS)),
        "light_load": light_load_table(vehicle.Setting()),
    }
    for name, table in tables.items():
        print(f"\n{name}\n{table.to_string(float_format='{:.4g}'.format, line_width=150)}")
    drive = vehicle.drive(vehicle.Setting())
    figures = {"synthetic": plot_synthetic(instances), "drive": plot_drive(drive)}
    write(options.out, "strong_formulations", tables | figures)


if __name__ == "__main__":
    main()
