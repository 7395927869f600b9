"""How the convex relaxations grow with the horizon, and what the diagonal shift saves.

    python -m benchmarks.relaxations

Instances are those of case_studies/convex_relaxations.py. Times are CPU seconds of the whole call,
building included: the least of several repeats, then the geometric mean over the instances.
"""

import numpy as np
from scipy.stats import gmean

from benchmarks.tables import print_table
from benchmarks.warm_up import load_kernels
from case_studies.convex_relaxations import compare_trees, random_problem, timed, warm_up
from miocp.hybrid.relaxations import relax

HORIZONS = (20, 50, 100, 200)
# Each relaxation with its repeats.
GROWING = {"qp": 3, "shifted_qp": 3, "stagewise_sdp": 3, "standard_sdp": 1}
INSTANCES = 4


def growth():
    problems = [[random_problem(N, seed) for seed in range(INSTANCES)] for N in HORIZONS]
    rows = []
    for name, repeats in GROWING.items():
        seconds = [
            gmean([min(timed(relax, p, name)[1] for _ in range(repeats)) for p in alike])
            for alike in problems
        ]
        exponent = np.polyfit(np.log(HORIZONS), np.log(seconds), 1)[0]
        rows.append([f"`{name}`", *seconds, seconds[-1] / seconds[0], exponent])
    header = ["Relaxation", *(f"N = {N}" for N in HORIZONS), "Last / first", "Fitted exponent"]
    print_table("Seconds by horizon (linear growth: ratio 10, exponent 1)", header, rows)


def standard_sdp():
    rows = []
    for periods in (10, 20, 30):
        problem = random_problem(periods, 0)
        (dense, slow), (chained, fast) = (
            timed(relax, problem, name) for name in ("condensed_sdp", "standard_sdp")
        )
        rows.append([periods, slow, fast, slow / fast, abs(chained.bound / dense.bound - 1)])
    header = ["N", "`condensed_sdp`, s", "`standard_sdp`, s", "Ratio", "Difference of the bounds"]
    print_table("The standard SDP with one large cone, and with one cone a period", header, rows)


def shift():
    rows = []
    for periods, table in compare_trees((10, 20, 30), 20).groupby("N"):
        finished = table[table["finished"]]
        means = finished.groupby("relaxation")[["nodes", "seconds"]].agg(gmean)
        plain, shifted = means.loc["qp"], means.loc["shifted_qp"]
        figures = np.column_stack([plain, shifted, plain / shifted]).ravel()
        rows.append([periods, f"{len(finished) // 2} of {len(table) // 2}", *figures])
    header = ["N", "Finished", "Nodes, plain", "Nodes, shifted", "Ratio"]
    header += ["Seconds, plain", "Seconds, shifted", "Ratio"]
    print_table("Branch-and-bound without and with the diagonal shift", header, rows)


def main():
    load_kernels()
    warm_up()
    growth()
    standard_sdp()
    shift()


if __name__ == "__main__":
    main()
