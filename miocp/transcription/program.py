"""A model under one transcription on N intervals: everything that is built once and reused."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from miocp.errors import SolveError
from miocp.limits import MAX_SHOOTING_MODES
from miocp.modeling.model import Model
from miocp.modeling.scenario import Sizes
from miocp.solvers.batch import Batch, with_jacobians
from miocp.solvers.ipopt import NlpSolver
from miocp.transcription.assembly import build_nlp
from miocp.transcription.layout import Layout
from miocp.transcription.schemes import Shooting, Transcription
from miocp.transcription.simulation import Simulator
from miocp.transcription.stages import Stages

if TYPE_CHECKING:
    from miocp.solvers.native.stagewise import StagewiseSolver


class Transcribed:
    """Use `transcribe`, which keeps each one with its model. Parts are built when first needed.

    Attributes:
        scale: The typical size of each variable.
    """

    def __init__(self, stages: Stages, intervals: int) -> None:
        self.model, self.transcription, self.stages = stages.model, stages.transcription, stages
        self.layout = layout = Layout(stages, intervals)
        self.scale = np.ones(layout.size)
        self.scale[layout.states] = self.stages.scale
        self.scale[layout.controls] = stages.control_scale
        states = stages.scale[: self.model.state_count]
        self.scale[layout.inner] = np.tile(states, len(self.stages.fractions))
        self._nlps: dict[str, NlpSolver] = {}

    def nlp(self, options: Mapping[str, Any]) -> NlpSolver:
        key = repr(sorted(options.items()))
        if key not in self._nlps:
            self._check_hessian()
            self._nlps[key] = build_nlp(self.stages, self.layout, self.scale, options)
        return self._nlps[key]

    def _check_hessian(self) -> None:
        """CasADi cannot be stopped while it differentiates, so refuse what would take minutes."""
        columns, scheme = self.model.b.numel(), self.transcription
        filled = isinstance(scheme, Shooting) and scheme != Shooting("euler")
        if filled and columns > MAX_SHOOTING_MODES:
            raise SolveError(
                f"With {columns} modes, the derivatives of {scheme!r} are too large to build. "
                "Use Collocation(), or leave out transcription=."
            )

    @cached_property
    def stagewise(self) -> "StagewiseSolver":
        from miocp.solvers.native.riccati import Staging
        from miocp.solvers.native.stagewise import StagewiseSolver

        layout, general = self.layout, self.nlp({})
        (intervals, inner), carried = layout.inner.shape, layout.states.shape[1]
        free = int(layout.states[1, 0]) - carried - inner
        staging = Staging(intervals, carried, free, inner, int(layout.defects[0, 0]))
        return StagewiseSolver(general.nlp, general.derivatives, staging)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.stages)

    @cached_property
    def settled(self) -> list[Batch]:
        return [Batch(piece.settled) for piece in self.stages.pieces]

    @cached_property
    def constants(self) -> list[Batch]:
        return [Batch(piece.constant) for piece in self.stages.pieces]

    @cached_property
    def row_derivatives(self) -> list[Batch]:
        """For each piece: its rows, where they are active, and their Jacobian."""
        found = []
        for piece in self.stages.pieces:
            inputs = list(piece.symbols())
            rows, active = piece.function(*inputs)[3:]
            found.append(with_jacobians(inputs, [rows, active], [rows]))
        return found

    @cached_property
    def derivatives(self) -> list[Batch]:
        """For each piece: cost, defects, rows, their Jacobians, and that of the residuals."""
        found = []
        for piece in self.stages.pieces:
            inputs = list(piece.symbols())
            cost, residuals, defects, rows, _ = piece.function(*inputs)
            values = [cost, defects, rows]
            found.append(with_jacobians(inputs, values, [*values, residuals]))
        return found


def transcribe(
    model: Model, transcription: Transcription, sizes: Sizes, intervals: int
) -> Transcribed:
    key = (transcription, sizes)
    stages = model.cache.get(Stages, key, partial(Stages, model, *key))
    return model.cache.get(
        Transcribed, (stages, intervals), partial(Transcribed, stages, intervals)
    )
