"""A transcribed model recorded for the compiled search, once, and kept with the model."""

from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from miocp.effort import MOST_SOLVED_DEFECTS, MOST_TAPE_OPERATIONS
from miocp.modeling import graph
from miocp.search.compiled.bound import QuadraticWindow
from miocp.search.compiled.rule_graph import RuleGraphs
from miocp.search.compiled.tape import Tape, record
from miocp.search.steppers import TrueStepper, advance_function
from miocp.transcription.instance import Instance
from miocp.transcription.stages import Piece
from miocp.validation import Array


@dataclass(frozen=True, eq=False)
class Recording:
    """Pairs of tapes: for each interval but the last, and for the last.

    Attributes:
        steps: From (z, flags) to (next z, cost, violation).
        forms: To the matrices M and T of `bound`; None unless the dynamics are affine and the
            cost, soft constraints aside, is quadratic.
        sizes: The modes of each group.
        first_flag: Where each group's flags begin in y = (1, z - z0, flags), and where they end.
        column_modes: The group of each column of a schedule, and its mode.
        has_constant: Whether a part of the cost depends on no choice. The tapes leave it out.
    """

    steps: tuple[Tape, Tape]
    forms: tuple[Tape, Tape] | None
    sizes: list[int]
    first_flag: Array
    column_modes: Array
    has_constant: bool
    rule_graphs: RuleGraphs = field(default_factory=RuleGraphs)

    def schedule(self, modes: Array) -> Array:
        """The 0/1 columns for rows that hold one mode per group."""
        return (modes.take(self.column_modes[0], axis=1) == self.column_modes[1]).astype(float)

    def modes(self, schedule: Array) -> Array:
        modes = np.empty((len(schedule), len(self.sizes)), dtype=np.int64)
        modes[:] = np.subtract(self.sizes, 1)
        intervals, columns = (schedule > 0.5).nonzero()
        modes[intervals, self.column_modes[0, columns]] = self.column_modes[1, columns]
        return modes

    def quadratic_window(self, start: Array, data: Array) -> QuadraticWindow | None:
        if self.forms is None:
            return None
        carried, size = self.first_flag[0], self.first_flag[-1]
        rows = np.empty((len(data), len(start) + data.shape[1]))
        rows[:, : len(start)], rows[:, len(start) :] = start, data
        both = np.concatenate([self.forms[0](rows[:-1]), self.forms[1](rows[-1:])])
        both = both.reshape(len(data), size + carried, size)
        return QuadraticWindow(both[:, :size].copy(), both[:, size:].copy(), self.first_flag)


def recording_of(instance: Instance) -> Recording | None:
    """None if a step is not one graph of plain operations, as with an adaptive integrator."""
    key = Recording, instance.stages
    return instance.model.cache.get(list, key, lambda: [_record(instance)])[0]


def window_data(stepper: TrueStepper) -> Array:
    """The data of the tapes, one row for each interval."""
    intervals, width = stepper.data.shape
    data = np.empty((intervals, width + stepper.end_data.size))
    data[:, :width], data[:, width:] = stepper.data, stepper.end_data
    return data


def _record(instance: Instance) -> Recording | None:
    explicit = _explicit_step(instance)
    if explicit is None:
        return None
    functions = [advance_function(instance, explicit, last) for last in (False, True)]
    groups = instance.switching.groups
    z, flags = ca.SX.sym("z", len(instance.initial)), []
    columns = ca.SX.zeros(instance.switching.width)
    column_modes = np.empty((2, instance.switching.width), dtype=np.int64)
    for index, group in enumerate(groups):
        column_modes[:, group.columns] = [[index] * len(group.columns), range(len(group.columns))]
        flags.append(ca.SX.sym("flag", group.size - 1))
        weights = ca.vertcat(flags[-1], 1 - ca.sum1(flags[-1]))
        columns[list(group.columns)] = weights[: len(group.columns)]
    varying = ca.vertcat(z, *flags)
    data, end_data = (ca.SX.sym("data", functions[0].numel_in(index)) for index in (2, 3))
    all_data = ca.vertcat(data, end_data)

    inputs = z, columns, data, end_data
    outputs = [function(*inputs) for function in functions]
    for output, cost in zip(outputs, _varying_costs(instance, explicit, inputs, with_slacks=True)):
        output[z.numel()] = cost
    step, last_step = (record(varying, all_data, out, MOST_TAPE_OPERATIONS) for out in outputs)
    if step is None or last_step is None:
        return None
    following = outputs[0][: z.numel()]
    costs = _varying_costs(instance, explicit, inputs, with_slacks=False)
    form, last_form = (_forms(z, varying, all_data, following, cost) for cost in costs)
    sizes = [group.size for group in groups]
    return Recording(
        (step, last_step),
        None if form is None or last_form is None else (form, last_form),
        sizes,
        np.cumsum([1 + z.numel(), *(size - 1 for size in sizes)]),
        column_modes,
        any(not piece.constant(piece.symbols()[1]).is_zero() for piece in instance.stages.pieces),
    )


def _explicit_step(instance: Instance) -> ca.Function | None:
    """The simulator's step as one graph. Collocation has one if its equations are linear."""
    piece, step = instance.stages.interval, instance.built.simulator.step
    if step.is_a("SXFunction"):
        return step
    if not piece.function.is_a("SXFunction") or piece.defects > MOST_SOLVED_DEFECTS:
        return None
    z, u, b, data = (ca.SX.sym("input", step.numel_in(index)) for index in range(4))
    known, unknown = (
        ca.vertcat(z, u, b, ca.SX.zeros(len(piece.soft))),
        ca.SX.sym("x", piece.defects),
    )
    defects = piece.function(ca.vertcat(known, unknown), data)[2]
    if graph.degrees(defects, unknown).max() > 1:
        return None
    offsets = ca.substitute(defects, unknown, ca.SX.zeros(piece.defects))
    solved = ca.densify(ca.solve(ca.jacobian(defects, unknown), -offsets))
    cost, _, _, violations = piece.settled(ca.vertcat(known, solved), data)
    inner, following = ca.vertsplit(solved, [0, piece.defects - z.numel(), piece.defects])
    return ca.Function("step", [z, u, b, data], [following, inner, cost, violations])


def _varying_costs(
    instance: Instance,
    step: ca.Function,
    inputs: tuple[ca.SX, ca.SX, ca.SX, ca.SX],
    *,
    with_slacks: bool,
) -> tuple[ca.SX, ca.SX]:
    """The costs of an interval and of the last one, less what no choice changes.

    A large constant would drown the differences between schedules. Slacks only add to a cost.
    """
    (interval, node, end), (z, columns, data, end_data) = instance.stages.pieces, inputs
    interval_data, node_data, next_data = ca.vertsplit(data, data.numel() // 3)
    following, inner = step(z, ca.SX(0, 1), columns, interval_data)[:2]

    def cost(piece: Piece, before: list[ca.SX], after: list[ca.SX], its_data: ca.SX) -> ca.SX:
        slacks = ca.SX.zeros(len(piece.soft))
        if with_slacks and len(piece.soft):
            slacks = piece.settled(ca.vertcat(*before, slacks, *after), its_data)[1]
        return piece.function(ca.vertcat(*before, slacks, *after), its_data)[0]

    each = cost(interval, [z, columns], [inner, following], interval_data)
    each += cost(node, [z], [], node_data)
    return each, each + cost(node, [following], [], next_data) + cost(
        end, [following], [], end_data
    )


def _forms(z: ca.SX, varying: ca.SX, data: ca.SX, following: ca.SX, cost: ca.SX) -> Tape | None:
    """The Taylor expansion at z = z0 with no flag set, where that is exact."""
    if graph.degrees(following, varying).max() > 1 or graph.degrees(cost, varying)[0] > 2:
        return None
    curvature, slope = ca.hessian(cost, varying)
    rows = ca.blockcat(
        [
            [cost, slope.T / 2],
            [slope / 2, curvature / 2],
            [1, ca.SX(1, varying.numel())],
            [following - z, ca.jacobian(following, varying)],
        ]
    )
    flags = varying[z.numel() :]
    return record(flags, ca.vertcat(z, data), ca.vec(rows.T), 4 * MOST_TAPE_OPERATIONS)
