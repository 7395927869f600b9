"""Where each variable and row lies in the stage-ordered program."""

import numpy as np

from miocp.errors import ModelError
from miocp.limits import MAX_NLP_VARIABLES
from miocp.transcription.stages import Stages
from miocp.validation import Array


class Layout:
    """Index arrays with one row per interval or grid point.

    Args:
        inner: False for the shooting form, which has no states inside the intervals.

    Attributes:
        local: For each piece, the positions of its local variables in each of its uses.
        rows: For each piece, the positions of its rows; `defects` are the intervals' dynamics.
    """

    def __init__(self, stages: Stages, intervals: int, *, inner: bool = True) -> None:
        interval, node, end = stages.pieces
        sizes = {name: part.stop - part.start for name, part in interval.parts.items()}
        own = [sizes["control"], sizes["column"], sizes["slack"], sizes["inner"] * inner]
        per_stage = sizes["state"] + len(node.soft) + sum(own)
        if per_stage * intervals > MAX_NLP_VARIABLES:
            raise ModelError(
                f"The program would have {per_stage * intervals} variables, past the limit of "
                f"{MAX_NLP_VARIABLES}. Use fewer intervals, or fewer points in each."
            )
        at_nodes, in_intervals, at_end, self.size = _staged(
            intervals, [sizes["state"], len(node.soft)], own, len(end.soft)
        )
        self.states = at_nodes[0]
        self.controls, self.columns, _, self.inner = in_intervals
        self.local = (
            np.hstack([self.states[:-1], *in_intervals, self.states[1:]]),
            np.hstack(at_nodes),
            np.hstack([self.states[-1:], at_end]),
        )
        defects = interval.defects if inner else sizes["state"]
        at_nodes, in_intervals, at_end, self.height = _staged(
            intervals, [len(node.rows)], [len(interval.rows), defects], len(end.rows)
        )
        self.rows, self.defects = (in_intervals[0], at_nodes[0], at_end), in_intervals[1]


def _staged(
    intervals: int, per_node: list[int], per_interval: list[int], at_end: int
) -> tuple[list[Array], list[Array], Array, int]:
    """Number the parts stage by stage: those of the node, then those of its interval."""
    stride = sum(per_node) + sum(per_interval)
    positions = stride * np.arange(intervals + 1)[:, None] + np.arange(stride)
    parts = np.split(positions, np.cumsum(per_node + per_interval)[:-1], axis=1)
    last = stride * intervals + sum(per_node)
    return (
        parts[: len(per_node)],
        [part[:-1] for part in parts[len(per_node) :]],
        last + np.arange(at_end)[None],
        last + at_end,
    )
