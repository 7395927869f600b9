"""Table 1 and figures 1, 2, 3 and C.1 of Bürger et al., "A Gauss-Newton-based Decomposition
Algorithm for Nonlinear Mixed-Integer Optimal Control Problems" (section 7 and appendix C).

    python -m case_studies.unstable_system [--full] [--out DIR]
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import miocp
from case_studies.cost_landscape import LABELS, Landscape, plot_paths
from case_studies.tools import command_line, solve_grid, write

REFERENCE = 0.7
INTERVALS = 30
STYLES = {
    "relaxed": {"color": "C0", "linestyle": "-"},
    "gn": {"color": "C2", "linestyle": "--"},
    "cia": {"color": "C1", "linestyle": "-."},
}
PUBLISHED = {"relaxed": 8.97e-3, "exact": 2.07e-2, "cia": 1.32e-1, "gn": 2.07e-2}
PUBLISHED_BETA = 0.15071
CIA_NOTE = (
    "Several schedules tie for the least CIA deviation, and their costs differ widely. Ours is\n"
    "not the paper's, so its cost and its curves in figures 1 to 3 differ from the published ones."
)


def landscape(relaxed):
    return Landscape(miocp.load_model("unstable", intervals=len(relaxed.t) - 1), relaxed)


def solve_all(intervals=INTERVALS):
    """Problem (50) by each approach of table 1."""
    problem = miocp.load_model("unstable", intervals=intervals)
    return {method: miocp.solve(problem, method) for method in LABELS}


def table_1(solutions):
    """Our costs beside the published ones, which belong to 30 intervals."""
    around = landscape(solutions["relaxed"])
    rows = {
        LABELS[method]: {
            "ours": own.objective,
            "published": PUBLISHED[method] if len(own.t) == INTERVALS + 1 else np.nan,
            "CIA deviation": around.cia(around.schedule(own)),
            "status": own.status,
        }
        for method, own in solutions.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def figure_1(solutions):
    figure, axes = plt.subplots(2, 2, sharex=True, sharey="row", figsize=(10, 5))
    for (top, bottom), method in zip(axes.T, ("gn", "cia")):
        top.axhline(REFERENCE, color="grey", linestyle="--", linewidth=1, label="reference")
        for name in ("relaxed", method):
            own = solutions[name]
            top.plot(own.t, own["x"], label=LABELS[name], **STYLES[name])
            bottom.stairs(own["b"], own.t, baseline=None, linewidth=1.5, **STYLES[name])
        top.set_title(f"{LABELS[method]}: cost {solutions[method].objective:.4g}")
        top.legend(loc="upper right", ncols=3, fontsize="small")
        bottom.set_xlabel("t")
    axes[0, 0].set_ylabel("state x")
    axes[1, 0].set_ylabel("control b")
    figure.tight_layout()
    return figure


def cost_paths(solutions, points=41):
    """The data of figure 2, which `plot_paths` draws."""
    return landscape(solutions["relaxed"]).paths(solutions, points, zero_hessian=True)


def _on_original_grid(solution):
    x = solution["x"][:: (len(solution.t) - 1) // INTERVALS]
    return {"cost": ((x - REFERENCE) ** 2).sum() / 2, "miqp_gap": solution.details.get("miqp_gap")}


def refine_grid(intervals=(30, 60, 90, 120)):
    """Both approaches on finer grids, with costs measured at the original 31 points.

    "deviation" is the cost's distance above the relaxed cost, relative to that. Where "miqp_gap" is
    above 0, the MIQP ended at its limit of work and its schedule is not proved the best.
    """
    if any(count % INTERVALS for count in intervals):
        raise ValueError(f"Each number of intervals must be a multiple of {INTERVALS}.")
    solve_all()  # loads the compiled searches, which the first timing should not include
    table = solve_grid(
        "unstable",
        options={"intervals": list(intervals)},
        methods=("relaxed", "cia", "gn"),
        measure=_on_original_grid,
    )
    relaxed = table[table["method"] == "relaxed"].set_index("intervals")["cost"]
    table["deviation"] = table["cost"] / table["intervals"].map(relaxed) - 1
    columns = ["intervals", "method", "objective", "cost", "deviation", "time_round", "miqp_gap"]
    return table.loc[table["method"] != "relaxed", columns].reset_index(drop=True)


def figure_3(table):
    figure, axis = plt.subplots(figsize=(7, 4.5), layout="constrained")
    for method, own in table.groupby("method"):
        axis.plot("time_round", "deviation", marker="o", data=own, **STYLES[method])
        axis.lines[-1].set_label(LABELS[method])
        _annotate(axis, own, "time_round", "deviation")
    original = table[table["intervals"] == INTERVALS]
    axis.plot(original["time_round"], original["deviation"], "k*", markersize=12)
    axis.set(xscale="log", xlabel="runtime of step S2, s", title="Finer grids, labelled by N")
    axis.set_ylabel(r"$(J_\mathrm{NLP}(b^{**}) - J_\mathrm{NLP}(b^*))\ /\ J_\mathrm{NLP}(b^*)$")
    axis.legend()
    return figure


def convergence(intervals=(30, 60, 120, 240, 480)):
    """Appendix C: without the minimum up time, the QP model's error on the finest grid."""
    finest = max(intervals)
    if any(finest % count for count in intervals):
        raise ValueError(f"Each number of intervals must divide the largest, {finest}.")
    problems = {N: miocp.load_model("unstable", intervals=N, min_up=None) for N in intervals}
    around, rows = landscape(miocp.solve(problems[finest], "relaxed")), []
    for count, problem in problems.items():
        for method in ("cia", "gn"):
            b = np.repeat(miocp.solve(problem, method)["b"], finest // count)[:, None]
            true, model = miocp.evaluate(problems[finest], {"b": b}).objective, around.qp(b)
            row = {"intervals": count, "method": method, "distance": around.cia(b)}
            rows.append(row | {"nlp": true, "qp": model, "error": abs(true - model)})
    return pd.DataFrame(rows)


def fit_convergence(table):
    """The least-squares β of error = β distance², and the slope of the errors in a log-log plot."""
    squares = table["distance"] ** 2
    order = np.polyfit(np.log(table["distance"]), np.log(table["error"]), 1)[0]
    return squares @ table["error"] / (squares @ squares), order


def figure_c1(table):
    figure, axis = plt.subplots(figsize=(7, 4.5), layout="constrained")
    beta, _ = fit_convergence(table)
    ends = table["distance"].agg(["min", "max"])
    for factor, style, source in ((beta, "-", "fitted"), (PUBLISHED_BETA, ":", "published")):
        label = rf"${factor:.5f}\,\|b^{{**}} - b^*\|^2$, {source}"
        axis.loglog(ends, factor * ends**2, style, color="grey", label=label)
    for (method, own), marker in zip(table.groupby("method"), "ox"):
        color = STYLES[method]["color"]
        axis.loglog(own["distance"], own["error"], marker, color=color, label=LABELS[method])
        _annotate(axis, own, "distance", "error")
    axis.set_xlabel(r"$\|b^{**} - b^*\|_\mathrm{CIA}$")
    axis.set_ylabel(r"$|J_\mathrm{NLP}(b^{**}) - J_\mathrm{QP}(b^{**})|$")
    axis.set_title("The QP model's error shrinks at least quadratically; labels give N")
    axis.tick_params(which="minor", labelbottom=False)
    axis.legend(loc="lower right")
    return figure


def _annotate(axis, rows, x, y):
    for _, row in rows.iterrows():
        offset = (5, 5) if row["method"] == "cia" else (5, -11)
        place = {"xytext": offset, "textcoords": "offset points"}
        color = STYLES[row["method"]]["color"]
        axis.annotate(row["intervals"], (row[x], row[y]), color=color, fontsize=9, **place)
    axis.margins(0.08)


def main(arguments=None):
    options = command_line(__doc__, full="figure 3 up to 300 intervals").parse_args(arguments)

    solutions = solve_all()
    print(f"Table 1\n{table_1(solutions).to_string(float_format='{:.7g}'.format)}\n{CIA_NOTE}")
    grids = refine_grid(range(30, 301, 30)) if options.full else refine_grid()
    print(f"\nFigure 3\n{grids.to_string(index=False, na_rep='')}")
    errors = convergence()
    beta, order = fit_convergence(errors)
    print(f"\nFigure C.1\n{errors.to_string(index=False)}")
    print(f"Fitted beta {beta:.5f} (published {PUBLISHED_BETA}), observed order {order:.2f}\n")

    figures = {
        "figure_1": figure_1(solutions),
        "figure_2": plot_paths(cost_paths(solutions)),
        "figure_3": figure_3(grids),
        "figure_c1": figure_c1(errors),
    }
    write(options.out, "unstable_system", figures)


if __name__ == "__main__":
    main()
