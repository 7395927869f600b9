import itertools

import numpy as np
import pytest

import miocp
from miocp import InfeasibleError, ModelError


def driven_by(signal, on, off, **options):
    """A relay on a given signal. Its schedule changes nothing else."""
    p = miocp.Problem(float(len(signal)), len(signal))
    x = p.state("x", 0.0)
    relay = p.hysteresis("relay", p.parameter("signal", signal), on, off, **options)
    p.next(x, x + relay)
    return p


def allowed_schedules(problem):
    found = []
    for schedule in itertools.product((0, 1), repeat=len(problem.grid) - 1):
        try:
            miocp.evaluate(problem, {"relay": schedule})
        except InfeasibleError:
            continue
        found.append("".join(map(str, schedule)))
    return found


@pytest.mark.parametrize(
    ("signal", "on", "off", "options", "expected"),
    [
        ([7, 11, 7, 4, 7], 10, 5, {}, ["01100"]),
        ([7, 11, 7, 4, 7], 10, 5, {"previous": 1}, ["11100"]),
        ([7, 11, 7, 4, 7], 10, 5, {"previous": None}, ["01100", "11100"]),
        ([7, 11, 7, 4, 7], 5, 10, {}, ["00011"]),
        ([7, 10, 7], 10, 5, {}, ["000", "011"]),
        ([7, 10, 7], 10, 5, {"margin": 0.1}, []),
        ([11, 4, 4], 10, 5, {"min_up": 2}, []),
    ],
)
def test_only_the_relays_own_schedules_are_feasible(signal, on, off, options, expected):
    assert allowed_schedules(driven_by(signal, on, off, **options)) == expected


@pytest.mark.parametrize("method", ["auto", "lagrangian"])
def test_a_thermostat_follows_its_simulation(method):
    p = miocp.Problem(5.0, 20, transcription=miocp.Shooting("euler"))
    room = p.state("room", 18.0, 10.0, 30.0)
    heater = p.hysteresis("heater", room, on=19, off=21)
    p.ode(room, 4.5 * heater - 0.02 * (room - 10) ** 2)
    p.minimize(heater)

    temperature, on, expected = 18.0, 0, []
    for _ in range(20):
        on = 1 if temperature < 19 else 0 if temperature > 21 else on
        expected.append(on)
        temperature += 0.25 * (4.5 * on - 0.02 * (temperature - 10) ** 2)
    assert np.abs(np.diff(expected)).sum() >= 3
    assert miocp.solve(p, method)["heater"].tolist() == expected


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        ("x", {"on": 1, "off": 1}, "no band"),
        ("x", {"on": 1}, "off of 'relay' must be a finite number"),
        ("x", {"on": 1, "off": 0, "margin": -1}, "margin"),
        ("x", {"on": 1, "of": 0}, "Did you mean 'off'"),
        ("x", {"on": 1, "off": 0, "size": 2}, "no option 'size'"),
        ("x", {"on": 1, "off": 0, "previous": 2}, "previous"),
        ("free", {"on": 1, "off": 0}, "not bounded"),
        ("pair", {"on": 1, "off": 0}, "scalar"),
    ],
)
def test_bad_input_is_named_and_declares_nothing(signal, options, message):
    p = miocp.Problem(1.0, 4)
    p.state("x", 0.0, -2, 2), p.state("free", 0.0, lower=-1), p.state("pair", [0, 0], -1, 1)
    before = repr(p)
    with pytest.raises(ModelError, match=message):
        p.hysteresis("relay", p[signal], **options)
    assert repr(p) == before
