"""The discretised dynamics run forward in time."""

from functools import cached_property

import casadi as ca
import numpy as np

from miocp.effort import INTEGRATOR_WORK
from miocp.modeling.declarations import Expression
from miocp.modeling.work import operations
from miocp.solvers.batch import Batch
from miocp.transcription.stages import Stages
from miocp.validation import Array

_STRETCH = 32
_NEWTON = {"abstol": 1e-11, "abstolStep": 1e-12, "max_iter": 50, "error_on_fail": False}


class Simulator:
    """Solves an interval's defects for the inner and next states.

    Attributes:
        step: Takes (z, u, b, data) to (next z, inner states, cost, violations of hard rows).
        work: About how many arithmetic operations one step takes.
    """

    def __init__(self, stages: Stages) -> None:
        piece = stages.interval
        kind = ca.MX if stages.implicit else type(piece.symbols()[0])
        z, u, b, inner = (
            kind.sym(name, piece.parts[name].stop - piece.parts[name].start)
            for name in ("state", "control", "column", "inner")
        )
        data = kind.sym("data", piece.function.numel_in(1))
        known = ca.vertcat(z, u, b, kind.zeros(len(piece.soft)))
        if stages.implicit:
            start = ca.vertcat(ca.repmat(z[: stages.model.state_count], len(stages.fractions)), z)
            solved = _newton(stages)(start, ca.vertcat(known, data))
            cost, _, defects, violations = piece.settled(ca.vertcat(known, solved), data)
            converged = ca.norm_inf(defects) <= 1e-9 * (1 + ca.norm_inf(solved))
            solved = solved + ca.if_else(converged, 0, np.nan)
            inner, following = ca.vertsplit(solved, [0, inner.numel(), solved.numel()])
        else:
            local = ca.vertcat(known, kind.zeros(z.numel()))
            cost, _, defects, violations = piece.settled(local, data)
            inner, following = kind(0, 1), defects * ca.DM(stages.scale)
        outputs = [ca.densify(own) for own in (following, inner, cost, violations)]
        self.step = ca.Function("step", [z, u, b, data], outputs)
        self.work = _work(stages)

    @cached_property
    def steps(self) -> Batch:
        return Batch(self.step)

    @cached_property
    def _stretch(self) -> Batch:
        return Batch(self.step.mapaccum(_STRETCH))

    def run(
        self, start: Array, controls: Array, columns: Array, data: Array
    ) -> tuple[Array, Array]:
        """The states at all grid points and inside the intervals; NaN from where they diverge."""
        states = np.full((len(data) + 1, len(start)), np.nan)
        inner = np.full((len(data), self.step.numel_out(1)), np.nan)
        states[0] = start
        done = 0
        # Explicit steps are so cheap that a call for each would dominate.
        while self.step.is_a("SXFunction") and done + _STRETCH <= len(data):
            now = slice(done, done + _STRETCH)
            given = (own[now].reshape(1, -1) for own in (controls, columns, data))
            following = self._stretch.nonzeros(states[done : done + 1], *given)[0]
            if not np.isfinite(following).all():
                break
            states[done + 1 : now.stop + 1], done = following.reshape(_STRETCH, -1), now.stop
        for k in range(done, len(data)):
            now = slice(k, k + 1)
            following, within, _, _ = self.steps.nonzeros(
                states[now], controls[now], columns[now], data[now]
            )
            states[k + 1], inner[k] = following[0], within[0]
            if not np.isfinite(following).all():
                break
        return states, inner


def _newton(stages: Stages) -> ca.Function:
    piece = stages.interval
    local, data = piece.symbols()
    split = piece.parts["inner"].start
    defects: Expression = piece.function(local, data)[2]
    system = ca.Function("defects", [local[split:], ca.vertcat(local[:split], data)], [defects])
    return ca.rootfinder("newton", "newton", system, _NEWTON | {"show_eval_warnings": False})


def _work(stages: Stages) -> int:
    settled = stages.interval.settled
    if not settled.is_a("SXFunction"):
        model = stages.model
        rhs = model.function("rhs", [model.rhs])
        in_calls = operations(rhs) - rhs.n_instructions()
        return INTEGRATOR_WORK + 1000 * (ca.n_nodes(model.rhs) + in_calls)
    if stages.implicit:
        return 3000 + 30 * operations(settled)
    return 50 + operations(settled)
