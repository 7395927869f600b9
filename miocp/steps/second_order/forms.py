"""A model in the paper's terms: the matrices A and Q, and the terms at the grid points."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from miocp.errors import ModelError
from miocp.modeling import graph, wording
from miocp.modeling.declarations import Expression, column
from miocp.modeling.model import Model
from miocp.modeling.scenario import Sizes
from miocp.modeling.terms import Row
from miocp.solvers.batch import Batch, sharing_terms, with_jacobians
from miocp.transcription.exponential import exponential_step, linear_form, quadratic_form
from miocp.transcription.instance import Instance
from miocp.validation import Array

# The Hessian is dense.
_MOST_CONTROL_VALUES = 3000


def check_fit(instance: Instance) -> None:
    """Raise a `ModelError` that lists all in the problem that the solver cannot take."""
    model, path = instance.model, instance.model.terms["path"]
    states = np.array(model.declared.labels("state"))
    controls = column([model.u, model.b])
    reasons = ["it is in discrete time"] * model.declared.discrete_time
    reasons += [f"it uses {word}" for word in wording.looking_back(model.declared)]
    reasons += ["it has no control"] * (not controls.numel())
    left_open = wording.left_open(model.declared, instance.scenario.initial)
    reasons += [f"it has {phrase}" for phrase in left_open]
    for label in states[graph.degrees(model.rhs, model.u) > 1].tolist():
        reasons.append(f"the dynamics of {label!r} are not affine in the controls")
    soft = [own.label for own in model.declared.constraints if own.soft is not None]
    reasons += [f"the constraint {label} is soft" for label in dict.fromkeys(soft)]
    if not soft and graph.degrees(path.cost, column([model.x, model.t]))[0] > 2:
        reasons.append("the path cost is not quadratic in the states and the time")
    for label in dict.fromkeys(row.label for row in path.rows):
        reasons.append(f"the constraint {label} is at='path', not at the nodes")
    values = controls.numel() * instance.scenario.intervals
    if values > _MOST_CONTROL_VALUES:
        reasons.append(f"it has {values} control values, past the limit of {_MOST_CONTROL_VALUES}")
    if reasons:
        raise ModelError(
            f"The second-order solver does not fit this problem: {'; '.join(reasons)}. Use the "
            "default Relaxed(), with Shooting('exponential') if you want the same integrator."
        )


@dataclass(frozen=True, eq=False)
class Place:
    """The costs and rows that apply at some of the grid points.

    Attributes:
        rows: From ((y, w), data) to the rows and their Jacobian.
        lagrangian: From ((y, w), data, weight, multipliers) to the jet of its quadratic form.
        on_states: Which rows depend on the state.
    """

    points: slice
    rows: Batch
    lagrangian: Batch
    on_states: Array


class Forms:
    """Functions of y, the state's distance from its origin, and of the scaled controls w.

    States, controls, rows and the cost are divided by their sizes, and the cost lacks its constant.
    The time is a last state if the dynamics or the path cost use it. Data is (t, origin, p).

    Args:
        steps: The linearisation points in the whole horizon.
        sizes: Without them, all is in the model's own units.
        time_scale: The size of the time as a state.

    Attributes:
        walk: From (y, w, data, h) of all steps to the y after each.
        linearise: From ((y, w), data) to the jets of A in (11) and of Q.
        places: The interval's, the node's and the end's terms, then the bounds on the states.
        bounded: Which states have a bound.
    """

    def __init__(
        self, model: Model, steps: int, sizes: Sizes | None = None, time_scale: float = 1.0
    ) -> None:
        path, nx, nu = model.terms["path"], model.state_count, model.control_count
        self.timed = bool(ca.depends_on(column([model.rhs, path.varying]), model.t))
        variables = np.ones(nx + nu) if sizes is None else np.array(sizes.variables)
        self.cost_scale = 1.0 if sizes is None else sizes.cost
        self.state_scale = np.append(variables[:nx], [time_scale] * self.timed)
        self.scale = np.append(variables[nx:], np.ones(model.b.numel()))
        y, origin = (ca.SX.sym(name, nx + self.timed) for name in ("y", "origin"))
        w, t = ca.SX.sym("w", len(self.scale)), ca.SX.sym("t")
        data, both = column([t, origin, model.p]), column([y, w])
        state = origin + y * ca.DM(self.state_scale)
        x, (u, b) = state[:nx], ca.vertsplit(w * ca.DM(self.scale), [0, nu, w.numel()])

        def at(time: Expression, *outputs: Expression) -> list[Expression]:
            return model.function("terms", list(outputs)).call([time, x, u, b, 0, model.p])

        def scaled(row: Row) -> Expression:
            size = 1.0 if sizes is None or row.origin is None else sizes.constraints[row.origin]
            return row.value / size

        def jet(matrix: Expression) -> Expression:
            first = [ca.jacobian(ca.vec(matrix.T), own) for own in w.nonzeros()]
            second = [ca.jacobian(first[k], w[j]) for k, j in zip(*np.triu_indices(w.numel()))]
            return column([ca.vec(matrix.T), *first, *second])

        def batch(inputs: list[Expression], *matrices: Expression) -> Batch:
            return Batch(sharing_terms("jets", inputs, [jet(own) for own in matrices]))

        def place(points: slice, cost: Expression, rows: Expression) -> Place:
            weight, duals = ca.SX.sym("weight"), ca.SX.sym("duals", rows.numel())
            form = quadratic_form(weight * cost + ca.dot(duals, rows), y, y)
            return Place(
                points,
                with_jacobians([both, data], [rows], [rows]),
                batch([both, data, weight, duals], form),
                graph.degrees(rows, y) > 0,
            )

        rhs, rate = at(state[-1] if self.timed else t, model.rhs, path.varying / self.cost_scale)
        rhs = column([rhs, *[1.0] * self.timed]) / ca.DM(self.state_scale)
        self.linearise = batch([both, data], linear_form(rhs, y, y), quadratic_form(rate, y, y))

        h, held = ca.SX.sym("h"), column([w, data])
        flow = ca.Function("flow", [ca.SX.sym("unused"), y, held], [rhs, 0])
        following = exponential_step(flow)(0, y, held, h)[0][:, -1]
        self.walk = Batch(ca.Function("step", [y, w, data, h], [following]).mapaccum(steps))

        self.places = []
        for name, points in (("interval", np.s_[:-1]), ("node", np.s_[:]), ("end", np.s_[-1:])):
            terms = model.terms[name]
            rows = column([scaled(row) for row in terms.rows])
            self.places.append(place(points, *at(t, terms.varying / self.cost_scale, rows)))
        limits = [model.stacked(side, "state") for side in ("lower", "upper")]
        self.bounded = np.flatnonzero(np.isfinite(limits).any(axis=0))
        bounded = column([x[j] / self.state_scale[j] for j in self.bounded])
        self.places.append(place(np.s_[1:], ca.SX(0.0), bounded))
