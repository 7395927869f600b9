"""The three examples and figures 1 to 6 of "Hybrid optimal control with mixed-integer Lagrangian
methods".

All are reconstructions: the models follow the paper's text, and the numbers are our own.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import miocp
from case_studies.facility_location import HALF_WIDTH, Facilities
from case_studies.tools import command_line, solve_grid, write

# The paper's rounds and MILP calls; with drag, the least of its range.
PUBLISHED = {
    "car without drag": (12, 338),
    "car with drag": (42, 965),
    "fishing": (42, 6764),
    "fishing with a limit": (41, 2869),
    "facility location": (42, 936),
}
DRAGS = (0.0, 0.005, 0.01, 0.02, 0.029)
SWITCH_COSTS = (0.001, 0.01, 0.1)
SWITCH_LIMIT = 2
FIXED_COSTS = (0, 2, 5, 10, 15, 20, 30, 40, 60, 80, 120)
SHOWN_FIXED_COST = 15
MODES = [f"w{number}" for number in range(1, 6)]


def drive(intervals=100, drags=DRAGS):
    """The car's plan for each drag."""
    options = {"intervals": [intervals], "drag": list(drags)}
    return dict(
        zip(drags, solve_grid("turbo_car", options=options, methods=["lagrangian"]).solution)
    )


def fishing_problem(intervals=150, switch_cost=None, max_switches=None):
    """Absolute fishing with a cost for each switch of a mode, and a limit for each mode."""
    rules = {"switch_cost": switch_cost, "max_switches": max_switches}
    problem = miocp.load_model("lotka_absolute", intervals=intervals, **rules)
    problem.transcription = miocp.Shooting("euler")
    return problem


def fish(method, intervals=150, switch_cost=None, max_switches=None):
    return miocp.solve(fishing_problem(intervals, switch_cost, max_switches), method)


def fishing_plans(intervals=150, switch_costs=SWITCH_COSTS):
    """Plans by (switch cost, limit, method). The limit is tried with the lowest cost."""
    cases = [*((cost, None) for cost in switch_costs), (switch_costs[0], SWITCH_LIMIT)]
    scenarios = {
        str(index): {"intervals": intervals, "switch_cost": cost, "max_switches": limit}
        for index, (cost, limit) in enumerate(cases)
    }
    table = solve_grid(fishing_problem, scenarios=scenarios, methods=("lagrangian", "cia", "gn"))
    return {(*cases[int(row.scenario)], row.method): row.solution for row in table.itertuples()}


def locate(facilities, fixed_costs=FIXED_COSTS):
    """The warehouses for each fixed cost."""
    return {cost: miocp.solve_minlp(**facilities.program, p=cost) for cost in fixed_costs}


def effort_table(solutions, name):
    rows = {key: {"cost": own.objective} | own.details for key, own in solutions.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(name)


def fishing_table(plans):
    rows = {}
    for (cost, limit, method), plan in plans.items():
        row = rows.setdefault((cost, str(limit or "none")), {})
        row["cost", method], row["switches", method] = plan.objective, sum(plan.switches.values())
    table = pd.DataFrame.from_dict(rows, orient="index").sort_index(axis="columns")
    return table.rename_axis(["switch cost", "limit"])


def plot_car(plans):
    figure = _figure(1, "the turbo car; thick where the turbo is on", (10, 4))
    left, right = figure.subplots(1, 2)
    for drag, plan in plans.items():
        (line,) = left.plot(plan.t, plan["q"], label=f"{drag:g}")
        right.plot(plan.t, plan["v"], color=line.get_color(), linewidth=1)
        on = np.append(plan["turbo"], 0) + np.append(0, plan["turbo"]) > 0
        right.plot(plan.t, np.where(on, plan["v"], np.nan), color=line.get_color(), linewidth=2.5)
    for threshold in (5, 10):
        right.axhline(threshold, color="0.5", linestyle=":")
    left.set(xlabel="time [s]", ylabel="position [m]")
    right.set(xlabel="time [s]", ylabel="velocity [m/s]")
    left.legend(title="drag [1/m]")
    return figure


def plot_fishing(plan, number, subject):
    figure = _figure(number, f"{subject}, cost {plan.objective:.4f}", (8, 5))
    upper, lower = figure.subplots(2, 1, sharex=True)
    for name in ("prey", "predator"):
        upper.plot(plan.t, plan[name], label=name)
    upper.axhline(1, color="0.5", linestyle=":")
    upper.set(ylabel="biomass")
    upper.legend()
    for row, name in enumerate(MODES):
        lower.stairs(row + 0.8 * plan[name], plan.t, baseline=row, fill=True)
    lower.set(xlabel="time", ylabel="mode", yticks=np.arange(len(MODES)) + 0.4, yticklabels=MODES)
    return figure


def plot_warehouses(facilities, solution):
    figure = _figure(5, "warehouses and their customers", (10, 5.4))
    points = {"first guess": facilities.program["x0"], "solution": solution.x}
    for axes, (title, x) in zip(figure.subplots(1, 2, sharey=True), points.items()):
        layout = facilities.layout(x)
        for centre in facilities.centres:
            size = 2 * HALF_WIDTH
            axes.add_patch(Rectangle(centre - HALF_WIDTH, size, size, color="0.88"))
        for (warehouse, customer), flow in np.ndenumerate(layout.flows):
            if flow > 1e-3:
                ends = np.array([layout.positions[warehouse], facilities.customers[customer]])
                axes.plot(*ends.T, color="0.5", linewidth=0.6 * flow, zorder=1)
        axes.scatter(*facilities.customers.T, s=12 * facilities.demands, label="customer")
        built = layout.positions[layout.built]
        axes.scatter(*built.T, s=8 * layout.capacities[layout.built], marker="s", label="warehouse")
        axes.set(title=f"{title}: {len(built)} warehouses", aspect="equal")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def plot_warehouse_counts(facilities, solutions):
    figure = _figure(6, "warehouses against the fixed cost", (7, 4))
    axes = figure.subplots()
    counts = [facilities.layout(own.x).built.sum() for own in solutions.values()]
    axes.plot(list(solutions), counts, "o-")
    axes.set(xlabel="fixed cost of a warehouse", ylabel="warehouses built", ylim=0)
    return figure


def _figure(number, subject, size):
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(f"Figure {number} (reconstruction): {subject}")
    return figure


def main():
    arguments = command_line(__doc__, full="finer grids and more fixed costs").parse_args()

    cars = drive(100 if arguments.full else 40)
    intervals, cheapest = 150 if arguments.full else 60, SWITCH_COSTS[0]
    plans, facilities = fishing_plans(intervals), Facilities()
    layouts = locate(facilities, FIXED_COSTS if arguments.full else FIXED_COSTS[::2])
    tables = {
        "car": effort_table(cars, "drag"),
        "fishing": fishing_table(plans),
        "facilities": effort_table(layouts, "fixed cost"),
    }
    tables["facilities"]["warehouses"] = [
        facilities.layout(own.x).built.sum() for own in layouts.values()
    ]
    limited = f"at most {SWITCH_LIMIT} switches a mode"
    figures = [
        plot_car(cars),
        plot_fishing(fish("relaxed", intervals), 2, "relaxed fishing"),
        plot_fishing(plans[cheapest, None, "lagrangian"], 3, f"{cheapest:g} a switch"),
        plot_fishing(plans[cheapest, SWITCH_LIMIT, "lagrangian"], 4, limited),
        plot_warehouses(facilities, layouts[SHOWN_FIXED_COST]),
        plot_warehouse_counts(facilities, layouts),
    ]
    for name, table in tables.items():
        print(f"{name} (reconstruction)\n{table.to_string(float_format='{:.5g}'.format)}\n")
    numbered = {f"figure_{number}": figure for number, figure in enumerate(figures, 1)}
    write(arguments.out, "augmented_lagrangian", tables | numbered)


if __name__ == "__main__":
    main()
