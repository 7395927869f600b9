"""Solve a model and print the checked plan's summary."""

import argparse
from pathlib import Path

from miocp.api import Interrupted, solve
from miocp.cli.loading import add_problem_arguments, load_problem
from miocp.files import replacing
from miocp.methods import METHODS
from miocp.results.solution import Solution


def configure(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    parser.add_argument("--method", default="auto", help=f"{', '.join(METHODS)} (default: auto)")


def run(arguments: argparse.Namespace) -> int:
    problem, progress = load_problem(arguments), False if arguments.quiet else None
    try:
        solution = solve(
            problem, arguments.method, time_limit=arguments.time_limit, progress=progress
        )
    except Interrupted as interruption:
        if isinstance(interruption.solution, Solution):
            _deliver(interruption.solution, arguments.out)
        raise
    _deliver(solution, arguments.out)
    return 0


def _deliver(solution: Solution, folder: Path | None) -> None:
    print(solution)
    if folder is None:
        return
    with replacing(folder / "summary.txt") as scratch:
        scratch.write_text(f"{solution}\n", encoding="utf-8")
    solution.save(folder / "solution.json")
    solution.to_csv(folder / "solution.csv")
    solution.plot(path=folder / "solution.png")
    print(f"Wrote summary.txt, solution.json, solution.csv and solution.png to {folder}")
