"""The benchmarks' output, as Markdown."""

import itertools


def print_table(title, header, rows, digits=3):
    """Rows are printed as they come."""
    print(f"\n### {title}\n")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        cells = (f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
