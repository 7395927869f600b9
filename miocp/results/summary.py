"""A solution in a few lines, for the terminal and for notebooks."""

import html
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from miocp.results.solution import Solution


def as_text(solution: "Solution") -> str:
    rows = _rows(solution)
    width = max(len(label) for label, _ in rows)
    return "\n".join([_title(solution), *(f"  {label:<{width}}  {text}" for label, text in rows)])


def as_html(solution: "Solution") -> str:
    cell = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {cell}>{html.escape(label)}</th><td {cell}>{html.escape(text)}</td></tr>"
        for label, text in _rows(solution)
    )
    # The classes keep MathJax from reading dollar signs in names as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption {cell}>{html.escape(_title(solution))}</caption>{rows}</table>"
    )


def _title(solution: "Solution") -> str:
    subject = f"Solution of {solution.name}" if solution.name else "Solution"
    return f"{subject} by {solution.method}, {len(solution.t) - 1} intervals"


def _rows(solution: "Solution") -> list[tuple[str, str]]:
    rows = [("status", f"{solution.status} ({solution.reason})")]
    rows.append(("cost", f"{solution.objective:.7g}"))
    if solution.gap is not None and solution.method != "relaxed":
        rows.append(("relaxed cost", f"{solution.relaxed_objective:.7g}"))
        rows.append(("gap", f"{round(solution.gap, 4) + 0.0:.2%}"))
    if solution.switches:
        rows.append(("switches", ", ".join(f"{k} {n}" for k, n in solution.switches.items())))
    for name, value in solution.details.items():
        rows.append(
            (name.replace("_", " "), f"{value:.6g}" if isinstance(value, float) else str(value))
        )
    rows.append(("transcription", solution.transcription))
    rows.append(("time", ", ".join(f"{k} {s:.3f} s" for k, s in solution.timings.items())))
    return rows
