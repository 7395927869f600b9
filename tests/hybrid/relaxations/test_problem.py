import numpy as np
import pytest

from miocp import ModelError
from miocp.hybrid.relaxations import MixedInputProblem

DATA = {"A": np.eye(2), "B": np.ones((2, 3)), "Qx": 1, "Qu": 1, "initial": [1, 2], "periods": 4}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Qx": [[1, 2], [2, 1]]}, "Qx is indefinite.*eigenvalue -1"),
        ({"Qu": [1, -1, 1]}, "Qu is indefinite"),
        ({"Qf": -1}, "Qf is indefinite"),
        ({"Qu": np.eye(2)}, r"Qu has shape \(2, 2\). Give \(3, 3\)"),
        ({"A": np.ones((2, 3))}, "A has shape"),
        ({"A": []}, "A has shape"),
        ({"A": [[1, np.nan], [0, 1]]}, "A is NaN at index 0, 1"),
        ({"B": np.ones((3, 2))}, "B has shape.*states by inputs"),
        ({"Qx": np.ones((4, 2, 2))}, "cannot vary in time"),
        ({"A": np.ones((4, 2, 2))}, "cannot vary in time"),
        ({"initial": [1, 2, 3]}, "initial has shape"),
        ({"periods": 0}, "periods must be at least 1"),
        ({"binary": []}, "at least one"),
        ({"binary": [3]}, "from 0 to 2"),
        ({"binary": [1, 1]}, "each once"),
        ({"binary": [True, False]}, "positions"),
        ({"Hx": [1, 0]}, "need h"),
        ({"h": [1]}, "Hx or Hu"),
        ({"Hx": np.eye(2), "h": [1, 2, 3]}, "Hx has shape"),
        ({"Hx": [1, 0], "h": -np.inf}, "h is infinite"),
        ({"binary": [2], "input_lower": [0, 0]}, "one for each input"),
        ({"binary": [2], "input_lower": 2, "input_upper": 1}, "input 0 no value"),
        ({"input_lower": [0, 0.2, 0], "input_upper": [1, 0.8, 1]}, "input 1 neither 0 nor 1"),
        ({"period": 3}, "Did you mean 'periods'"),
    ],
)
def test_wrong_data_is_named(change, message):
    with pytest.raises(ModelError, match=message):
        MixedInputProblem(**DATA | change)


def test_one_number_bounds_the_real_inputs_only():
    problem = MixedInputProblem(**DATA, binary=[1], input_lower=0.2, input_upper=0.5)
    assert problem.input_lower.tolist() == [0.2, 0, 0.2]
    assert problem.input_upper.tolist() == [0.5, 1, 0.5]
    assert "2 real and 1 binary" in repr(problem)


def test_the_data_is_a_read_only_copy():
    A = np.eye(2)
    problem = MixedInputProblem(**DATA | {"A": A})
    A[0, 0] = 5
    assert problem.A[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        problem.A[0, 0] = 5


def test_replace_checks_and_keeps_the_default_terminal_cost_tied_to_qx():
    problem = MixedInputProblem(**DATA)
    assert problem.replace(Qx=3).Qf.tolist() == [[3, 0], [0, 3]]
    assert problem.replace(Qf=2).replace(Qx=3).Qf.tolist() == [[2, 0], [0, 2]]
    assert problem.replace(Hx=[1, 0], h=-2).Hu.tolist() == [[0, 0, 0]]
    assert problem.replace(binary=[0]).input_upper.tolist() == [1, np.inf, np.inf]
    with pytest.raises(ModelError, match="initial has shape"):
        problem.replace(initial=1)
