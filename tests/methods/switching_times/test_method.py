import signal

import numpy as np
import pytest

import miocp
from miocp import SwitchingTimes


def random_problem(seed):
    rng = np.random.default_rng(seed)

    def some(options):
        return {name: value for name, value in options.items() if rng.random() < 0.4}

    p = miocp.Problem(grid=rng.uniform(-3, 3) + np.cumsum(rng.uniform(0.3, 0.6, 13)))
    x, push = p.state("x", 0.0, upper=rng.choice([1.0, np.inf])), 0
    for name in "ab"[: rng.integers(1, 3)]:
        times = {"min_up": 0.7, "min_down": 0.5, "max_up": 1.9, "max_total": 2.2}
        rules = some({rule: value * rng.uniform(0.8, 1.2) for rule, value in times.items()})
        windows = [p.grid[0] + np.array(own) for own in ((0.2, 2.1), (2.1, 2.9), (3.3, 9))]
        rules |= some({"max_switches": 3, "switch_cost": 0.01, "allowed": windows, "previous": 0})
        push += rng.uniform(0.5, 1.5) * p.binary(name, **rules)
    p.ode(x, push - x - 0.2 * x**3)
    p.least_squares(x - p.parameter("target", np.repeat(rng.uniform(0.1, 1, 3), 4)))
    return p


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(own, marks=pytest.mark.slow) for own in range(4, 24))]
)
def test_is_never_worse_than_its_start(seed):
    p, transcription = random_problem(seed), miocp.Shooting("rk4", 2)
    start = miocp.solve(p, "auto", transcription)
    solution = miocp.solve(p, "switching_times", transcription, start=start)
    assert solution.details["converged"]
    assert solution.details["start_objective"] == pytest.approx(start.objective)
    assert solution.objective <= start.objective
    assert solution.check()


def test_an_order_that_no_times_can_mend_is_replaced():
    # The relaxed solution is on for 0.6 in all, and rounds to one run, which overfills.
    p = miocp.Problem(4.0, 8)
    x, b = p.state("x", 0.0, upper=0.6), p.binary("b", min_up=1.0, allowed=[(0, 3)])
    p.ode(x, b)
    p.least_squares(x - 1)
    with pytest.raises(miocp.SolveError):
        miocp.solve(p, "cia")
    solution = miocp.solve(p, "switching_times")
    assert solution.objective == pytest.approx(4.0)
    assert not solution["b"].any()


def test_all_forms_of_a_sequence_agree():
    p = miocp.load_model("tank", intervals=20)
    forms = [
        ["w2", "w1", "w2"],
        {"w1": [0, 1, 0], "w2": np.array([1, 0, 1])},
        [{"w1": 0, "w2": 1}, {"w1": 1, "w2": 0}, {"w1": 0, "w2": 1}],
    ]
    assert len({miocp.solve(p, SwitchingTimes(own)).objective for own in forms}) == 1


def test_a_solution_off_the_grid_survives_a_file(tmp_path):
    solution = miocp.solve(miocp.load_model("lotka", intervals=20), "switching_times")
    solution.save(tmp_path / "plan.json")
    loaded = miocp.load_solution(tmp_path / "plan.json")
    np.testing.assert_array_equal(loaded.t, solution.t)
    assert len(loaded.to_frame()) == len(solution.t) > 21


def test_a_limit_on_the_work_keeps_what_was_gained():
    p, sequence = miocp.load_model("lotka", intervals=30), [0, 1] * 4
    for limited in (
        miocp.solve(p, SwitchingTimes(sequence, effort=0.01)),
        miocp.solve(p, SwitchingTimes(sequence), ipopt={"max_iter": 4}),
    ):
        assert not limited.details["converged"]
        assert "not optimised to the end" in limited.reason
        assert limited.objective < limited.details["start_objective"]


def test_ctrl_c_keeps_the_start():
    def interrupt(message):
        if message.startswith("switching_times: Ipopt"):
            signal.raise_signal(signal.SIGINT)

    p = miocp.load_model("lotka", intervals=30)
    with pytest.raises(miocp.Interrupted) as caught:
        miocp.solve(p, "switching_times", progress=interrupt)
    solution = caught.value.solution
    assert solution.objective <= solution.details["start_objective"]


def test_a_sequence_that_cannot_keep_the_constraints():
    p = miocp.load_model("tank", intervals=10)
    p.subject_to(p["x1"] >= 3, at="end", name="full")
    with pytest.raises(miocp.InfeasibleError, match="With this sequence.*local verdict"):
        miocp.solve(p, SwitchingTimes(["w1"]))


@pytest.mark.parametrize(
    ("options", "rules", "message"),
    [
        ({"sequence": []}, {}, "must give each arc's mode"),
        ({"sequence": "w1"}, {}, "must give each arc's mode"),
        ({"sequence": [0, 1]}, {}, "The problem has w1, w2"),
        ({"sequence": ["w1", "w3"]}, {}, "Unknown binary in sequence 'w3'"),
        ({"sequence": ["w1", None]}, {}, "break their group"),
        ({"sequence": {"w1": [0, 1]}}, {}, "lacks 'w2'"),
        ({"sequence": {"w1": [0, 1], "w2": [1]}}, {}, "one value for each arc"),
        ({"sequence": {"w1": [0.5], "w2": [0.5]}}, {}, "must be one of 0, 1"),
        ({"sequence": ["w1", "w2"], "durations": [10]}, {}, "must be 2 numbers"),
        ({"sequence": ["w1", "w2"], "durations": [11, -1]}, {}, "none of them negative"),
        ({"sequence": ["w1", "w2"], "durations": [1, 1]}, {}, "horizon is 10"),
        ({"sequence": ["w1"], "relaxation": miocp.Relaxed(rules=True)}, {}, "nothing is relaxed"),
        ({"durations": [10]}, {}, "Give sequence="),
        ({"sequense": ["w1"]}, {}, "Did you mean 'sequence'"),
        ({"sequence": ["w1", "w2", "w1"]}, {"max_switches": 1}, "breaks a rule.*max_switches"),
        ({"sequence": ["w1", "w2", "w1"]}, {"min_up": 6}, "No durations.*min_up"),
    ],
)
def test_bad_sequences(options, rules, message):
    with pytest.raises(miocp.ModelError, match=message):
        miocp.solve(miocp.load_model("tank", intervals=10, **rules), SwitchingTimes(**options))


def test_refuses_what_is_bound_to_the_grid():
    p = miocp.Problem(1.0, 4)
    x, b = p.state("x", 1.0), p.binary("b")
    p.next(x, x / 2 + b)
    p.least_squares(b - p.previous(b), at="nodes")
    with pytest.raises(miocp.ModelError, match=r"discrete time.*at='nodes'.*previous\(\)"):
        miocp.solve(p, "switching_times")
