"""The solar plant against a plain transcription, with gurobipy hidden.

python -m benchmarks.solar [--weather karlsruhe-2010-08-19.csv]
"""

import argparse
import resource
import sys

import numpy as np

import miocp
from benchmarks.solar_baseline import plain_relaxation

# Hours in which the two modes are on, and the cost that independent code found with CAMINO's
# weather of 19 August 2010.
REFERENCE = {
    "big_m": [
        (None, 15.146),
        (([(10.5, 11.5), (12.75, 13.75), (14.25, 17.5), (18, 19.25)], [(6, 6.25)]), 54.30),
        (([(10, 11), (12, 13), (13.5, 18.25), (19, 20)], [(4, 4.5), (5.75, 6.75)]), 18.59),
    ],
    "vanishing": [
        (None, 15.713),
        (([(11, 12), (13.25, 17), (17.75, 19.25)], [(4.5, 4.75), (6, 6.5)]), 57.51),
    ],
}


def compare_with_reference(weather):
    print("\n| Form | Step | Cost | Reference | Difference |\n|---|---|---|---|---|")
    for form, cases in REFERENCE.items():
        problem = miocp.load_model("solar", weather=weather, form=form)
        hours = problem.grid[:-1] / 3600
        relaxed = miocp.solve(problem, "relaxed")
        for name in set(relaxed) - set(problem._statement.parameters):
            problem.set_guess(name, relaxed[name])  # as for the reference, S3 starts from S1
        for windows, expected in cases:
            if windows is None:
                step, cost = "S1", relaxed.objective
            else:
                on = [
                    sum((hours >= begin) & (hours < end) for begin, end in own) for own in windows
                ]
                step, cost = (
                    "S3",
                    miocp.evaluate(problem, dict(zip(["b_ac", "b_fc"], on))).objective,
                )
            print(f"| {form} | {step} | {cost:.3f} | {expected} | {cost / expected - 1:+.2%} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weather", help="CAMINO's weather file; by default the generated weather")
    weather = parser.parse_args().weather
    sys.modules["gurobipy"] = None
    miocp.solve(miocp.load_model("solar", grid=np.arange(25) * 3600.0), "gn")  # loads the kernels

    solutions = {
        method: miocp.solve(miocp.load_model("solar", weather=weather), method)
        for method in ("relaxed", "cia", "gn", "auto")
    }
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    cost, iterations, plain = plain_relaxation(miocp.load_model("solar", weather=weather))
    print("| Method | Cost | S1, s | S2, s | S3, s | Total, s | Total / plain S1 |")
    print("|---|---|---|---|---|---|---|")
    print(
        f"| plain S1 ({iterations} iterations) | {cost:.3f} | {plain:.2f} | | | {plain:.2f} | 1 |"
    )
    for method, found in solutions.items():
        times = [found.timings[step] for step in ("relax", "round", "resolve", "total")]
        cells = " | ".join(f"{seconds:.2f}" for seconds in [*times, times[-1] / plain])
        print(f"| `{method}` | {found.objective:.3f} | {cells} |")
    speed_up = plain / solutions["relaxed"].timings["total"]
    print(f"\nOur S1 is {speed_up:.1f} times faster than the plain one.")
    print(f"S2 of gn takes {solutions['gn'].timings['round'] / plain:.2f} times the plain S1.")
    print(f"Peak memory of our runs: {peak:.0f} MB.")
    if weather is not None:
        compare_with_reference(weather)


if __name__ == "__main__":
    main()
