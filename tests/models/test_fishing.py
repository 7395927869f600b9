import pytest

import miocp


def test_lotka_matches_the_published_costs_and_bonmin():
    p = miocp.load_model("lotka")
    rounded = miocp.solve(p, "sur")
    assert rounded.relaxed_objective == pytest.approx(1.344408, rel=1e-5)
    assert rounded.objective == pytest.approx(1.354629, rel=1e-4)
    assert miocp.solve(p).objective <= 1.34634


@pytest.mark.parametrize(
    ("name", "relaxed", "published"),
    [("lotka_multimode", 1.82873, 1.82878681), ("lotka_absolute", 0.345563, 0.348617982)],
)
def test_auto_beats_the_published_integer_cost(name, relaxed, published):
    s = miocp.solve(miocp.load_model(name))
    assert s.relaxed_objective == pytest.approx(relaxed, rel=1e-4)
    assert s.relaxed_objective - 1e-5 <= s.objective < published


def test_auto_is_no_worse_than_cia_or_gauss_newton_under_rules():
    p = miocp.load_model("lotka", min_up=0.36, max_switches=8)
    auto, *others = (miocp.solve(p, method) for method in ("auto", "cia", "gn"))
    assert auto.objective <= min(other.objective for other in others)
    assert auto.switches["fish"] <= 8
