"""`miocp models`, `solve` and `compare`."""

import os
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import miocp
from miocp.cli import COMMANDS, main
from tests.manual import blocks

# Table 1 of Bürger et al.
OPTIMUM = 2.07e-2
SCRIPT = """\
import miocp
p = miocp.Problem(1.0, 4, name="script")
x = p.state("x", initial=0.0)
p.ode(x, p.binary("b"))
p.least_squares(x - 0.5)
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder; returns its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def cost_in(summary):
    return next(float(row.split()[1]) for row in summary.splitlines() if row.startswith("  cost"))


def test_models_lists_each_with_a_description(run):
    code, out, _ = run("models")
    rows = dict(row.split(maxsplit=1) for row in out.splitlines())
    assert code == 0 and list(rows) == miocp.list_models()
    assert "unstable cubic system" in rows["unstable"]


def test_solve_by_name_prints_the_published_cost_and_writes_nothing(run):
    code, out, err = run("solve unstable --method gn")
    assert (code, err) == (0, "")
    assert cost_in(out) == pytest.approx(OPTIMUM, abs=5e-5)
    assert list(Path().iterdir()) == []


def test_solve_writes_files_that_agree(run):
    code, out, _ = run("solve unstable --method cia --set intervals=20 --time-limit 600 --out a/b")
    saved = miocp.load_solution("a/b/solution.json")
    assert code == 0 and saved.check(miocp.load_model("unstable", intervals=20))
    assert saved.objective == pytest.approx(cost_in(out))
    assert pd.read_csv("a/b/solution.csv")["x"].to_numpy() == pytest.approx(saved["x"])
    assert out.startswith(Path("a/b/summary.txt").read_text(encoding="utf-8"))
    assert plt.imread("a/b/solution.png").std() > 0


def test_solve_takes_the_model_file_of_the_manual_with_options(run):
    source, names = blocks("docs/command-line.md")[0], {}
    Path("boiler.py").write_text(source, encoding="utf-8")
    exec(source, names)
    code, out, _ = run("solve boiler.py --method cia --set target=70")
    assert code == 0
    assert cost_in(out) == pytest.approx(miocp.solve(names["build"](70), "cia").objective)


def test_a_model_file_imports_its_neighbours_and_skips_its_main_block(run):
    Path("plant").mkdir()
    Path("plant/plant_data.py").write_text("LIMIT = 0.25")
    extra = "from plant_data import LIMIT\np.subject_to(x <= LIMIT)\n"
    Path("plant/model.py").write_text(SCRIPT + extra + "assert __name__ != '__main__'")
    path = list(sys.path)
    code, out, _ = run("solve plant/model.py")
    del sys.modules["plant_data"]
    # On for the first interval: the integral of (t - 1/2)² to 1/4, and then (1/4)² for 3/4.
    assert code == 0 and cost_in(out) == pytest.approx((0.5**3 - 0.25**3) / 3 + 0.75 / 16)
    assert sys.path == path


def test_compare_has_a_row_for_each_method_and_writes_the_plans(run):
    code, out, _ = run("compare unstable --out results")
    rows = {row.split()[0]: row for row in out.splitlines()}
    assert code == 0 and "does not apply" in rows["sur"] and rows["exact"].endswith("optimal")
    cost = pd.read_csv("results/comparison.csv", index_col="method")["cost"]
    assert list(cost.index) == ["relaxed", "cia", "gn", "exact", "auto"]
    assert cost["relaxed"] < cost["exact"] < cost["cia"]
    assert cost[["gn", "exact", "auto"]].to_numpy() == pytest.approx(OPTIMUM, abs=5e-5)
    for method, value in cost.items():
        saved = miocp.load_solution(f"results/solution-{method}.json")
        assert saved.objective == pytest.approx(value)
    assert plt.imread("results/comparison.png").std() > 0


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help(run, command):
    code, out, _ = run(f"{command} --help")
    assert code == 0 and out.startswith(f"usage: miocp {command}")


def test_version(run):
    assert run("--version") == (0, f"miocp {miocp.__version__}\n", "")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("slove unstable", "invalid choice"),
        ("solve", "required"),
        ("solve unstabel", "Did you mean 'unstable'"),
        ("solve missing.py", "There is no file missing.py"),
        ("solve unstable --method CIA", "Did you mean 'cia'"),
        ("solve unstable --method sur", "switching rules"),
        ("solve unstable --set intervals", "KEY=VALUE"),
        ("solve unstable --set interval=9", "Did you mean 'intervals'"),
        ("solve unstable --set intervals=many", "intervals"),
        ("solve unstable --time-limit -1", "time_limit"),
        ("solve unstable --time-limit soon", "invalid float"),
        ("solve unstable --out taken", "is a file"),
        ("solve unstable --out taken/below", "taken/below"),
        ("compare unstable --methods gn exat", "Did you mean 'exact'"),
        ("compare unstable --methods sur", "switching rules"),
    ],
)
def test_a_mistake_in_the_arguments_exits_with_2(run, line, message):
    Path("taken").write_text("kept")
    code, _, err = run(line)
    assert code == 2 and message in err and "Traceback" not in err
    assert Path("taken").read_text() == "kept"


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("", "", "holds 0 problems"),
        (SCRIPT + "q = miocp.Problem(1.0, 2)", "", "holds 2 problems"),
        (SCRIPT + "p.minimize(x", "", "line 6: SyntaxError"),
        (SCRIPT + "p.minimize(y)", "", "line 6: NameError"),
        (SCRIPT + "p.binary('c', min_upp=1)", "", "line 6: 'c' has no option 'min_upp'"),
        (SCRIPT + "p.state('y')", "", "'y'"),
        (SCRIPT + "raise SystemExit(0)", "", "line 6: SystemExit"),
        (SCRIPT, "--set size=2", "--set needs a function build()"),
        ("def build(): ...", "", "returned NoneType"),
    ],
)
def test_a_mistake_in_a_model_file_exits_with_2(run, source, options, message):
    Path("model.py").write_text(source)
    code, out, err = run(f"solve model.py {options}")
    assert (code, out) == (2, "") and message in err and len(err.splitlines()) == 1


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_no_plan_exits_with_1(run, command):
    Path("model.py").write_text(SCRIPT + "p.subject_to(x >= 2, at='end')")
    code, _, err = run(f"{command} model.py --out results")
    assert code == 1 and "infeasible" in err
    assert list(Path("results").iterdir()) == []


def test_ctrl_c_delivers_the_best_plan_and_exits_with_130(run, monkeypatch):
    def interrupted(problem, method, **_):
        raise miocp.Interrupted(miocp.solve(problem, method))

    monkeypatch.setattr("miocp.cli.solve.solve", interrupted)
    code, out, err = run("solve unstable --method cia --out results")
    assert code == 130 and "interrupted" in err
    assert miocp.load_solution("results/solution.json").objective == pytest.approx(cost_in(out))


def test_the_process_itself_exits_with_the_code_and_one_line(tmp_path):
    command = [sys.executable, "-m", "miocp", "solve", "unstabel"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("miocp: error:") and len(done.stderr.splitlines()) == 1


@pytest.mark.slow
def test_a_name_outside_the_code_page_does_not_cost_the_plan(tmp_path):
    (tmp_path / "plant.py").write_text(SCRIPT.replace('"b"', '"čerpadlo"'), encoding="utf-8")
    command = [sys.executable, "-m", "miocp", "solve", "plant.py", "--method", "sur", "--out", "."]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0 and rb"\u010derpadlo" in done.stdout
    assert "čerpadlo" in miocp.load_solution(tmp_path / "solution.json")


@pytest.fixture
def tariff(run):
    model = "from tests.data.pumping import *\nproblem = pump(2, 4, price=hourly([7, 8, 9]), tax=0)"
    Path("pump.py").write_text(model)
    rows = "".join(f"01.06.2024 0{k}:00;{price};0,5\n" for k, price in enumerate([1, 5, 3, 4]))
    Path("day.csv").write_text(f"Zeit;Preis;tax\n{rows}")


@pytest.mark.parametrize(
    ("options", "cost", "first"),
    [
        ("--parameter tax=2 --sampling price=hold", 9, "2024-05-13 00:00:00"),
        ("--parameter price=day.csv:Preis --parameter tax=day.csv", 2.5, "2024-06-01 00:00:00"),
        (
            "--parameter price=day.csv:Preis --sampling price=hold --date 2024-06-01T01:00 "
            "--timezone Europe/Berlin",
            3,
            "2024-06-01 01:00:00+02:00",
        ),
    ],
)
def test_solve_takes_another_days_data(run, tariff, options, cost, first):
    code, _, err = run(f"solve pump.py --out . {options}")
    assert code == 0, err
    assert miocp.load_solution("solution.json").objective == pytest.approx(cost)
    assert pd.read_csv("solution.csv")["date"][0] == first


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--parameter prize=1", "price"),
        ("--parameter price", "NAME=VALUE"),
        ("--parameter price=day.csv", "the column 'price' is missing"),
        ("--parameter price=none.csv", "none.csv"),
        ("--sampling price=held", "hold"),
        ("--date 2024-06-01", "covers"),
        ("--timezone UTC", "is for the files of --parameter"),
    ],
)
def test_data_that_does_not_fit_exits_with_2(run, tariff, options, message):
    code, _, err = run(f"solve pump.py {options}")
    assert code == 2 and message in err
