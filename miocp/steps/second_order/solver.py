"""Hands the paper's derivatives to Ipopt, with the controls as the only variables."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from miocp.budget import Budget
from miocp.lazy import sparse
from miocp.solvers.ipopt import Bounds, NlpResult, NlpSolver
from miocp.steps.second_order.derivatives import Expansion, stage_data
from miocp.steps.second_order.forms import Forms
from miocp.transcription.instance import Instance, Point
from miocp.validation import Array

_OPTIONS = {
    "max_iter": 500,
    # The gradient is not quite that of the cost, so near the solution no step decreases it.
    "accept_after_max_steps": 2,
}


def optimise(start: Point, bounds: Bounds, budget: Budget, steps: int) -> tuple[Point, NlpResult]:
    """Optimise the controls of `start`, and simulate them under its own transcription.

    The result's objective is this solver's own estimate of the cost, less its constant.
    """
    instance = start.instance
    sizes, duration = instance.sizes, instance.grid[-1] - instance.grid[0]
    time_scale = 64.0 ** round(math.log(duration, 64))
    key = (instance.scenario.intervals, steps, repr(sorted(instance.ipopt.items())))

    def build() -> _Solver:
        forms = Forms(instance.model, instance.scenario.intervals * steps, sizes, time_scale)
        return _Solver(instance, forms, steps)

    solver = instance.model.cache.get(_Solver, (*key, sizes, sizes.cost, time_scale), build)
    return solver.solve(start, bounds, budget)


class _Solver:
    def __init__(self, instance: Instance, forms: Forms, steps: int) -> None:
        intervals = instance.scenario.intervals
        self._forms, self._steps = forms, steps
        self._instance, self._data = instance, stage_data(self._forms, instance)
        self._last: Expansion | None = None
        self._errors: list[BaseException] = []

        size, used = intervals * len(self._forms.scale), _jacobian_pattern(self._forms, intervals)
        triangle = np.tri(size, dtype=bool)
        pattern = sparse.csc_array(used)
        jacobian = ca.Sparsity(*used.shape, pattern.indptr.tolist(), pattern.indices.tolist())
        scalar, vector, rows = (ca.Sparsity.dense(n, 1) for n in (1, size, len(used)))

        def function(
            outputs: list[ca.Sparsity], values: Callable[..., list[Any]], *more: Any
        ) -> Any:
            inputs = [vector, ca.Sparsity(0, 1), *more]
            return _Function(
                inputs, outputs, lambda w, _, *rest: values(self._at(w), *rest), self._errors
            )

        # CasADi does not keep Python's callbacks alive.
        self._values = function([scalar, rows], lambda at: [at.objective, at.rows])
        self._derivatives = {
            "grad_f": function([scalar, vector], lambda at: [at.objective, at.gradient]),
            "jac_g": function([rows, jacobian], lambda at: [at.rows, at.jacobian().T[used.T]]),
            "hess_lag": function(
                [ca.Sparsity.upper(size)],
                lambda at, weight, duals: [at.hessian(weight[0], duals)[triangle]],
                scalar,
                rows,
            ),
        }
        w = ca.MX.sym("w", size)
        nlp = dict(zip("xfg", (w, *self._values(w, ca.MX(0, 1)))))
        self._nlp = NlpSolver(nlp, self._derivatives, _OPTIONS | instance.ipopt)

    def solve(self, start: Point, bounds: Bounds, budget: Budget) -> tuple[Point, NlpResult]:
        instance, layout, scale = start.instance, start.instance.layout, self._forms.scale
        self._instance, self._data, self._last = instance, stage_data(self._forms, instance), None
        index = np.hstack([layout.controls, layout.columns])
        first, lower, upper = (
            (own[index] / scale).ravel() for own in (start.w, bounds.lower, bounds.upper)
        )
        bounded = layout.states[1:, self._forms.bounded].ravel()
        sizes = instance.built.scale[bounded]
        rows = np.concatenate([own.ravel() for own in layout.rows])
        reduced = Bounds(
            lower,
            upper,
            np.append(bounds.row_lower[rows], bounds.lower[bounded] / sizes),
            np.append(bounds.row_upper[rows], bounds.upper[bounded] / sizes),
        )
        result = self._nlp.solve(first, reduced, budget)
        if self._errors:
            raise self._errors.pop()
        w = np.clip(result.x.reshape(index.shape) * scale, bounds.lower[index], bounds.upper[index])
        point = instance.simulate(*np.hsplit(w, [layout.controls.shape[1]]))
        return point, replace(result, x=point.w, objective=result.objective * instance.sizes.cost)

    def _at(self, w: Array) -> Expansion:
        """Ipopt asks for each quantity separately, and all share one expansion."""
        if self._last is None or not np.array_equal(self._last.w.ravel(), w):
            rows = w.reshape(-1, len(self._forms.scale)).copy()
            self._last = Expansion(self._forms, self._instance, self._data, self._steps, rows)
        return self._last


def _jacobian_pattern(forms: Forms, intervals: int) -> Array:
    """A row depends on its own interval's controls, and through the state on all earlier ones."""
    owners, blocks = np.repeat(np.arange(intervals), len(forms.scale)), []
    for place in forms.places:
        nodes = np.arange(intervals + 1)[place.points, None, None]
        used = (owners == nodes) | ((owners < nodes) & place.on_states[:, None])
        blocks.append(used.reshape(-1, len(owners)))
    return np.vstack(blocks)


class _Function(ca.Callback):
    """A Python function of the inputs' nonzeros. Its errors are put by, as CasADi drops them."""

    def __init__(
        self,
        inputs: list[ca.Sparsity],
        outputs: list[ca.Sparsity],
        evaluate: Callable[..., list[Any]],
        errors: list[BaseException],
    ) -> None:
        super().__init__()
        self._inputs, self._outputs = inputs, outputs
        self._evaluate, self._errors = evaluate, errors
        self.construct("second_order", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        try:
            inputs = [np.frombuffer(own) if own else np.empty(0) for own in arguments]
            with np.errstate(all="ignore"):
                outputs = self._evaluate(*inputs)
            for result, values in zip(results, outputs):
                if result:
                    np.frombuffer(result)[:] = values
        except BaseException as error:
            self._errors[:] = [error]
            return 1
        return 0
