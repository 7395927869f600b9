"""A graph run in NumPy, against CasADi's own evaluation."""

import itertools

import casadi as ca
import numpy as np
import pytest

from miocp.solvers.batch import Batch
from miocp.solvers.vectorised import vectorise

SPECIAL = [0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 1e3, np.inf, -np.inf, np.nan]
UNARY = [ca.sqrt, ca.exp, ca.log, ca.sin, ca.cos, ca.tan, ca.asin, ca.acos, ca.atan, ca.sinh]
UNARY += [ca.cosh, ca.tanh, ca.sign, ca.floor, ca.ceil, ca.fabs, ca.logic_not]
BINARY = [ca.plus, ca.minus, ca.times, ca.rdivide, ca.power, ca.fmin, ca.fmax, ca.atan2, ca.lt]
BINARY += [ca.le, ca.eq, ca.ne, ca.logic_and, ca.logic_or]


def every_operation():
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    values = [f(a) for f in UNARY] + [f(a, b) for f in BINARY]
    values += [-a, 2 * a, a * a, 1 / a, a**2.5, ca.if_else(a < b, a, 7), a, ca.SX(4)]
    return ca.Function("all", [a, b], [ca.vertcat(*values)])


def test_every_operation_agrees_also_on_values_that_are_not_finite():
    function = every_operation()
    a, b = np.array(list(itertools.product(SPECIAL, repeat=2))).T[:, :, None]
    expected = Batch(function).nonzeros(a, b)[0]
    np.testing.assert_allclose(vectorise(function, 1000)(a, b), expected, rtol=1e-13)


@pytest.mark.parametrize("shared", SPECIAL)
def test_an_input_with_one_row_serves_all_points(shared):
    function, many, one = every_operation(), np.array(SPECIAL)[:, None], np.array([[shared]])
    for inputs in ((many, one), (one, many)):
        expected = Batch(function).nonzeros(*inputs)[0]
        np.testing.assert_allclose(vectorise(function, 1000)(*inputs), expected, rtol=1e-13)


def test_a_deep_graph_that_reuses_its_registers_agrees_on_many_points():
    rng = np.random.default_rng(0)
    x, on = ca.SX.sym("x", 4), ca.SX.sym("on", 2)
    terms = [*ca.vertsplit(x), *ca.vertsplit(on)]
    for _ in range(300):
        first, second = (terms[i] for i in rng.integers(len(terms), size=2))
        terms.append(
            [ca.sin(first) * second, first - 0.3 * second, ca.tanh(first)][rng.integers(3)]
        )
    function = ca.Function("deep", [x, on], [ca.vertcat(*terms[::7])])
    inputs = rng.normal(size=(9000, 4)), rng.integers(2, size=(9000, 2), dtype=np.int8)
    before = [table.copy() for table in inputs]
    expected = Batch(function).nonzeros(*inputs)[0]
    np.testing.assert_allclose(vectorise(function, 10_000)(*inputs), expected, atol=1e-11)
    assert all(map(np.array_equal, inputs, before))


def test_what_numpy_cannot_run_is_refused():
    x, y = ca.SX.sym("x"), ca.MX.sym("y")
    assert vectorise(ca.Function("erf", [x], [ca.erf(x)]), 1000) is None
    assert vectorise(ca.Function("matrix", [y], [ca.sin(y)]), 1000) is None
    assert vectorise(every_operation(), 10) is None
