"""The three small functions that the whole program repeats: interval, node and end.

Their state z is the model's x followed by the remembered values q, so that each interval depends
on the past only through z. Their data vector is (t, h, one flag per q, p); a flag is 1 where q is
to be the interval's own value.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from miocp.limits import NO_BOUND
from miocp.modeling import graph
from miocp.modeling.declarations import Expression, column
from miocp.modeling.model import Model
from miocp.modeling.scenario import Scenario, Sizes
from miocp.modeling.terms import Row, Terms
from miocp.solvers.batch import sharing_terms
from miocp.transcription.schemes import Interval, Step, Transcription
from miocp.validation import Array


@dataclass(frozen=True, eq=False)
class Piece:
    """A function from (local variables, data) to (cost, residuals, defects, rows, active).

    Attributes:
        settled: The same inputs to (cost, slacks, defects, violations of the hard rows), with the
            smallest slacks that do, whatever the given ones.
        constant: From the data to the part of the cost that no choice changes. `settled` includes
            it. `function` does not, as it would drown the rest.
        parts: Where each kind of variable lies among the local ones: "state", "control", "column",
            "slack", "inner" and "next". The defects determine the last two from the others.
        rows: The labels, limits and weights of the rows; the soft ones have the slacks in order.
            Rows and defects are divided by their sizes, so one tolerance serves all.
        affine: Which rows are affine in the continuous variables once the columns are fixed.
    """

    function: ca.Function
    settled: ca.Function
    constant: ca.Function
    parts: dict[str, slice]
    rows: list[Row]
    affine: Array

    @property
    def size(self) -> int:
        return self.parts["next"].stop

    @property
    def defects(self) -> int:
        return self.size - self.parts["inner"].start

    @cached_property
    def soft(self) -> Array:
        return np.flatnonzero([row.weight is not None for row in self.rows])

    @cached_property
    def hard(self) -> list[Row]:
        return [row for row in self.rows if row.weight is None]

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        lower, upper = np.array([(row.lower, row.upper) for row in self.rows]).reshape(-1, 2).T
        return lower, upper

    def symbols(self) -> tuple[Expression, Expression]:
        kind = ca.SX if self.function.is_a("SXFunction") else ca.MX
        return kind.sym("local", self.size), kind.sym("data", self.function.numel_in(1))


class Stages:
    """A model under one transcription.

    Attributes:
        fractions: Where in an interval its inner states lie.
        scale: The typical size of z, and `control_scale` that of u.
    """

    def __init__(self, model: Model, transcription: Transcription, sizes: Sizes) -> None:
        self.model, self.transcription, self._sizes = model, transcription, sizes
        states, self.control_scale = np.split(np.array(sizes.variables), [model.state_count])
        held = np.append(self.control_scale, np.ones(model.v.numel()))
        self.scale = np.append(states, held[model.remembered_from])
        self.fractions: list[float] = []
        self.implicit = False
        self.interval = self._interval()
        self.node = self._point("node", model.terms["node"])
        self.end = self._point("end", model.terms["end"])

    @property
    def pieces(self) -> tuple[Piece, Piece, Piece]:
        return self.interval, self.node, self.end

    def data(self, scenario: Scenario) -> tuple[Array, Array, Array]:
        """Each piece's data, one row per use. For a slack, h is the time that it stands for."""
        grid, remembered = scenario.grid, len(scenario.earlier)
        constants = self.model.constants(scenario)
        node = np.zeros((len(grid), 2 + remembered + constants.shape[1]))
        node[:, 0], node[1:, 1] = grid, grid[1:] - grid[:-1]
        node[0, 2 : 2 + remembered] = np.isnan(scenario.earlier)
        node[:, 2 + remembered :] = constants
        interval, end = node[:-1].copy(), node[-1:].copy()
        interval[:, 1], end[0, 1] = node[1:, 1], 1.0
        return interval, node, end

    def _interval(self) -> Piece:
        model, kind = self.model, self.transcription._symbolic
        nx, nq, path = model.state_count, model.q.numel(), model.terms["path"]
        z, following = kind.sym("z", nx + nq), kind.sym("next", nx + nq)
        u, b = kind.sym("u", model.control_count), kind.sym("b", model.b.numel())
        data = kind.sym("data", 2 + nq + model.p.numel())
        t, h, own, p = ca.vertsplit(data, [0, 1, 2, 2 + nq, data.numel()])
        (x, kept), (end, next_kept) = (ca.vertsplit(y, [0, nx, nx + nq]) for y in (z, following))
        latest = model.function("latest", [model.latest])(t, x, u, b, kept, p)
        held = (u, b, kept + own * (latest - kept), p)
        remembered = model.function("remembered", [model.remembered])(t, x, *held)

        symbols = [model.t, model.x, column([model.u, model.b, model.q, model.p])]
        flow = sharing_terms("flow", symbols, [model.rhs, path.cost])
        step = self.transcription._integrate(Interval(flow, t, h, x, ca.vertcat(*held), end))
        self.fractions, self.implicit = step.fractions, step.end is None
        defects = step.defects if self.implicit else [step.end - end]
        defects = [defect / ca.DM(self.scale[:nx]) for defect in defects]
        if nq:
            defects.append((remembered - next_kept) / ca.DM(self.scale[nx:]))

        terms = model.terms["interval"]
        cost, constant, residuals, rows = self._evaluate(terms, (t, x, *held))
        for time, state, weight in step.samples:
            rate, constant_rate, sampled, _ = self._evaluate(path, (time, state, *held))
            if step.cost is None:
                cost, constant = cost + weight * rate, constant + weight * constant_rate
            residuals = ca.vertcat(residuals, ca.sqrt(weight) * sampled)
        cost = cost + (0 if step.cost is None else step.cost)
        if kind is ca.MX:  # its calls hide that the constant needs nothing but the data
            cost, constant = cost + constant, kind(0.0)
        affine = self._affine(terms)
        inside = self._path_rows(step, held)
        variables = {"state": z, "control": u, "column": b}
        variables |= {"inner": ca.vertcat(kind(0, 1), *step.inner), "next": following}
        outputs = (cost, constant, residuals, ca.vertcat(*defects))
        affine = np.append(affine, np.zeros(len(inside), dtype=bool))
        return _piece("interval", variables, data, outputs, rows + inside, affine)

    def _path_rows(self, step: Step, held: tuple[Expression, ...]) -> list[Row]:
        model, path = self.model, self.model.terms["path"]
        # These change at a grid point, so the node there speaks of the next interval's values.
        inputs = column([model.u, model.b, model.q, model.p])
        found = []
        for index, (time, state) in enumerate(step.points):
            for stated, row in zip(path.rows, self._evaluate(path, (time, state, *held))[3]):
                # Rows at the nodes already cover what would only be repeated here.
                moves = ca.depends_on(stated.value, column([model.t, model.x]))
                is_last = index == len(step.points) - 1
                if moves and (not is_last or ca.depends_on(stated.value, inputs)):
                    found.append(row)
        return found

    def _point(self, name: str, terms: Terms) -> Piece:
        model, nx, nq = self.model, self.model.state_count, self.model.q.numel()
        z, data = ca.SX.sym("z", nx + nq), ca.SX.sym("data", 2 + nq + model.p.numel())
        p = ca.vertsplit(data, [0, 2 + nq, data.numel()])[1]
        cost, constant, residuals, rows = self._evaluate(terms, (data[0], z[:nx], 0, 0, 0, p))
        outputs = (cost, constant, residuals, ca.SX(0, 1))
        return _piece(name, {"state": z}, data, outputs, rows, self._affine(terms))

    def _evaluate(
        self, terms: Terms, point: tuple[Expression, ...]
    ) -> tuple[Expression, Expression, Expression, list[Row]]:
        """The varying and the constant cost, the residuals, and the rows in their sizes."""

        def build() -> ca.Function:
            fields = [column([getattr(row, name) for row in terms.rows]) for name in _ROW_FIELDS]
            return self.model.function(
                "terms", [terms.varying, terms.constant, terms.residuals, *fields]
            )

        cost, constant, residuals, *values = self.model.cache.get(ca.Function, terms, build)(*point)
        rows = [
            replace(row, **{name: value[index] for name, value in zip(_ROW_FIELDS, values)})
            for index, row in enumerate(terms.rows)
        ]
        return cost, constant, residuals, [self._in_its_size(row) for row in rows]

    def _in_its_size(self, row: Row) -> Row:
        size = 1.0 if row.origin is None else self._sizes.constraints[row.origin]
        return replace(
            row,
            value=row.value / size,
            lower=row.lower / size if row.lower > -NO_BOUND else -np.inf,
            upper=row.upper / size if row.upper < NO_BOUND else np.inf,
            weight=None if row.weight is None else row.weight * size ** (1 if row.linear else 2),
            size=size,
        )

    def _affine(self, terms: Terms) -> Array:
        continuous = column([self.model.x, self.model.u, self.model.q])
        return graph.degrees(column([row.value for row in terms.rows]), continuous) <= 1


_ROW_FIELDS = ("value", "gain", "active")


def _piece(
    name: str,
    variables: dict[str, Expression],
    data: Expression,
    outputs: tuple[Expression, Expression, Expression, Expression],
    rows: list[Row],
    affine: Array,
) -> Piece:
    """Add the slacks, and join all in one function."""
    kind, (cost, constant, residuals, defects) = type(data), outputs
    values, slacks, least_slacks, least_cost, excesses = [], [], [], cost + constant, []
    for row in rows:
        shortfall = ca.fmin(ca.fmax(row.value, row.lower), row.upper) - row.value
        if row.big_m is not None:  # an assumed big-M may be too small for a row that is off
            shortfall = ca.if_else(row.active > 0, shortfall, 0)
        if row.weight is None:
            values.append(row.value)
            excesses.append(ca.fabs(shortfall))
            continue
        slacks.append(kind.sym("slack"))
        values.append(row.value + row.gain * slacks[-1])
        least_slacks.append(ca.if_else(ca.fabs(row.gain) * data[1] > 0, shortfall / row.gain, 0))
        price, power = row.weight * data[1], 1 if row.linear else 2
        cost = cost + price * slacks[-1] ** power
        least_cost = least_cost + price * least_slacks[-1] ** power
        if not row.linear:
            residuals = ca.vertcat(residuals, ca.sqrt(price) * slacks[-1])

    def stacked(parts: list[Expression]) -> Expression:
        return ca.densify(ca.vertcat(kind(0, 1), *parts))

    ordered, parts, start = [], {}, 0
    for part in ("state", "control", "column", "slack", "inner", "next"):
        own = stacked(slacks) if part == "slack" else variables.get(part, kind(0, 1))
        ordered.append(own)
        parts[part] = slice(start, start + own.numel())
        start += own.numel()

    def function(*results: list[Expression]) -> ca.Function:
        outputs = [stacked(own) for own in results]
        return sharing_terms(name, [stacked(ordered), data], outputs)

    return Piece(
        function([cost], [residuals], [defects], values, [row.active for row in rows]),
        function([least_cost], least_slacks, [defects], excesses),
        ca.Function("constant", [data], [stacked([constant])]),
        parts,
        rows,
        affine,
    )
