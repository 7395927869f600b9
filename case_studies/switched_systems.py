"""Table I and section IV-E of Plate et al., "Second-Order Partial Outer Convexification for
Switched Dynamical Systems", with our results beside the published ones.

POC is the paper's solver for the relaxed problem. STO optimises the switching times of a cyclic
sequence with equal arcs, and STOWS those of the POC solution after sum-up rounding. Our costs are
integrated by RK4 on the instance's linearisation points, and Ipopt's tolerance is 1e-8, not 1e-6.
"""

import itertools
import math
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import matplotlib.figure
import pandas as pd

import miocp
from case_studies.tools import command_line, write

CYCLES = {"egerstedt": ["w1", "w2", "w3"], "lotka": [1, 0], "tank": ["w1", "w2"]}
FORMULATIONS = ("POC", "STO", "STOWS")
FIGURES = ("success %", "best", "max dev %", "median dev %", "median s", "median iterations")
# STOWS is from the text of section IV-E, which leaves some figures out.
PUBLISHED = {
    ("egerstedt", "POC"): (94.7, 0.9891, 0.17, 0.005, 6.05, 17),
    ("egerstedt", "STO"): (99.6, 0.9891, 32.8, 0.003, 0.49, 36),
    ("egerstedt", "STOWS"): (100.0, 0.9891, 0.52, 0.002, 0.16, 18),
    ("lotka", "POC"): (96.8, 1.3442, 0.29, 0.039, 2.22, 22),
    ("lotka", "STO"): (20.0, 1.3449, 599.21, 0.361, 0.36, 26.5),
    ("lotka", "STOWS"): (41.5, 1.3449, 2.92, 0.16, math.nan, math.nan),
    ("tank", "POC"): (98.4, 1.858, 0.05, 0.0065, 2.65, 11),
    ("tank", "STO"): (56.0, 1.858, 111.82, 0.0035, 0.22, 13),
    ("tank", "STOWS"): (79.6, 1.858, 0.38, math.nan, 0.27, 15),
}


@dataclass(frozen=True)
class Grid:
    """The instances: `points` in all on the horizon, `intervals` for POC and `switches` for STO."""

    points: tuple[int, ...]
    intervals: tuple[int, ...]
    switches: tuple[int, ...]

    def discretisations(self) -> dict[int, list[int]]:
        """For each number of linearisation points in an interval, the numbers of intervals."""
        found: dict[int, set[int]] = {}
        for points, intervals in itertools.product(self.points, self.intervals):
            # Ties go to even, which gives the paper's 189 instances; its formula gives 190.
            found.setdefault(max(1, round(points / intervals)), set()).add(intervals)
        return {steps: sorted(found[steps]) for steps in sorted(found)}


FULL = Grid((100, 200, 300, 400, 500), tuple(range(5, 251, 5)), tuple(range(1, 51)))
THINNED = Grid((100, 300), (5, 10, 50, 110, 210), (2, 13, 26))


def build(model: str, intervals: int) -> miocp.Problem:
    return miocp.load_model(model, intervals=intervals)


def measure(solution: miocp.Solution) -> dict[str, Any]:
    details = solution.details
    return {
        # Anything more in the text would say that the other solver had to finish.
        "relaxed_solved": details.get("second_order") == "solve succeeded",
        "relaxed_iterations": details.get("relaxed_iterations"),
        "solved": details["converged"],
        "iterations": details["iterations"],
        "seconds": solution.timings["switching_times"],
    }


def run(grid: Grid, executor: Executor | None = None) -> pd.DataFrame:
    """One row for each model, formulation and instance."""
    if executor is None:
        with ThreadPoolExecutor(1) as own:
            return run(grid, own)

    def sweep(options: dict[str, Any], methods: Any, steps: int) -> pd.DataFrame:
        settings = {"transcription": miocp.Shooting("rk4", steps), "executor": executor}
        table = miocp.sweep(
            build, options=options, methods=methods, measure=measure, progress=False, **settings
        )
        return table.assign(points=steps * table["intervals"])

    tables = []
    for steps, intervals in grid.discretisations().items():
        method = miocp.SwitchingTimes(relaxation=miocp.Relaxed(solver="second_order", steps=steps))
        warm = sweep({"model": list(CYCLES), "intervals": intervals}, [method], steps)
        warm = warm.assign(size=warm["intervals"], formulation="STOWS")
        first_step = {own: warm[f"relaxed_{own}"] for own in ("objective", "solved", "iterations")}
        tables += [warm.assign(formulation="POC", seconds=warm["time_relax"], **first_step), warm]
    for model, cycle in CYCLES.items():
        methods = {str(n): miocp.SwitchingTimes((cycle * (n + 1))[: n + 1]) for n in grid.switches}
        cold = sweep({"model": [model], "intervals": grid.points}, methods, 1)
        tables.append(cold.assign(size=cold["method"].astype(int), formulation="STO"))
    columns = ["model", "formulation", "size", "points", "solved", "objective", "iterations"]
    cases = pd.concat([own[[*columns, "seconds", "error"]] for own in tables], ignore_index=True)
    return cases.assign(solved=cases["solved"].eq(True).fillna(False).astype(bool))


def table_one(cases: pd.DataFrame) -> pd.DataFrame:
    """All but the rate of success is taken over the solved instances, as in the paper."""
    rows = {}
    for (model, formulation), published in PUBLISHED.items():
        own = cases[(cases["model"] == model) & (cases["formulation"] == formulation)]
        solved = own[own["solved"]]
        best = solved["objective"].min()
        deviations = 100 * (solved["objective"] / best - 1)
        figures = (100 * own["solved"].mean(), best, deviations.max(), deviations.median())
        medians = solved[["seconds", "iterations"]].astype(float).median()
        rows[model, formulation, f"ours ({len(own)})"] = (*figures, *medians)
        rows[model, formulation, "published"] = published
    table = pd.DataFrame.from_dict(rows, orient="index", columns=FIGURES)
    return table.set_axis(pd.MultiIndex.from_tuples(rows)).round(
        dict(zip(FIGURES, (1, 5, 2, 4, 2, 1)))
    )


def plot_costs(cases: pd.DataFrame) -> matplotlib.figure.Figure:
    """How far each instance ends above the model's lowest cost."""
    figure = matplotlib.figure.Figure(figsize=(11, 3.6), layout="constrained")
    for axes, (model, own) in zip(figure.subplots(1, 3, sharey=True), cases.groupby("model")):
        excess = (100 * (own["objective"] / own["objective"].min() - 1)).clip(lower=1e-5)
        for formulation, marker in zip(FORMULATIONS, "o^."):
            chosen = own["formulation"] == formulation
            axes.semilogy(own["size"][chosen], excess[chosen], marker, label=formulation, alpha=0.7)
        failed = ~own["solved"]
        if failed.any():
            axes.semilogy(own["size"][failed], excess[failed], "kx", label="not converged")
        axes.set(title=model, xlabel="intervals (POC, STOWS) or switches (STO)")
        axes.legend()
    figure.axes[0].set_ylabel("above the lowest cost, %")
    return figure


def main() -> None:
    arguments = command_line(__doc__, full="all of the paper's instances").parse_args()
    with ProcessPoolExecutor() if arguments.full else ThreadPoolExecutor(1) as executor:
        cases = run(FULL if arguments.full else THINNED, executor)
    print(table_one(cases).to_string(na_rep="-"))
    print("The published seconds are from another machine and language.")
    write(arguments.out, "switched_systems", {"cases": cases, "costs": plot_costs(cases)})
    for model in CYCLES:
        plan = miocp.solve(build(model, 100), "switching_times")
        plan.plot(path=arguments.out / f"switched_systems_{model}.png")


if __name__ == "__main__":
    main()
