"""Users' names and units stay text wherever they are shown."""

import csv
from html.parser import HTMLParser

import matplotlib
import pandas as pd
import pytest

import miocp

TITLE, STATE, SWITCH = "<b>Plant</b> & $\\frac$", "=1+1", "<i>on</i>\n@home"
UNIT = "$ per $_^"


def problem(state=STATE):
    p = miocp.Problem(1.0, 4, name=TITLE, time_unit="$h^$")
    x = p.state(state, initial=-0.5, unit=UNIT)
    p.ode(x, p.binary(SWITCH) - x)
    p.least_squares(x + 0.1)
    return p


@pytest.fixture(scope="module", params=["solved", "loaded", "closed loop"])
def result(request, tmp_path_factory):
    if request.param == "closed loop":
        return miocp.MPC(problem(), "sur").simulate()
    solution, path = miocp.solve(problem(), "sur"), tmp_path_factory.mktemp("saved") / "plan.json"
    solution.save(path)
    return solution if request.param == "solved" else miocp.load_solution(path)


def test_csv_has_no_formulas_and_keeps_numbers(result, tmp_path):
    result.to_csv(tmp_path / "plan.csv", units=True)
    with open(tmp_path / "plan.csv", newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header[:3] == ["t [$h^$]", f"'=1+1 [{UNIT}]", "<i>on</i>\n'@home"]
    assert [float(row[1]) for row in rows] == list(result[STATE])
    assert rows[-1][2] == ""


def test_html_shows_names_as_text(result):
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(result._repr_html_())
    assert tags == {"table", "caption", "tr", "th", "td"}
    assert TITLE in "".join(texts)
    assert SWITCH in "".join(texts)


def test_a_line_break_in_a_name_does_not_break_the_summary(result):
    assert "<i>on</i>\\n@home" in str(result)


def test_plot_labels_are_not_mathematics(result, tmp_path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure = result.plot(path=tmp_path / "plan.SVG")
    assert figure.axes[0].get_ylabel() == f"{STATE} [{UNIT}]"
    drawing = (tmp_path / "plan.SVG").read_text(encoding="utf-8")
    assert f"{STATE} [{UNIT}]</text>" in drawing
    assert "<b>" not in drawing


def test_wrong_names_and_formats(result, tmp_path):
    with pytest.raises(KeyError, match="There is no variable 'y'"):
        result.plot("y", path=tmp_path / "plan.png")
    with pytest.raises(miocp.ModelError, match="Unknown picture format 'pgn'"):
        result.plot(path=tmp_path / "plan.pgn")
    assert not list(tmp_path.iterdir())


def test_variables_named_like_the_tables_own_columns_keep_theirs(tmp_path):
    solution = miocp.solve(problem("t"), "sur")
    solution.to_csv(tmp_path / "plan.csv")
    table = pd.read_csv(tmp_path / "plan.csv")
    assert list(table["time"]) == list(solution.t)
    assert list(table["t"]) == pytest.approx(solution["t"])
    loop = miocp.MPC(problem("seconds"), "sur").simulate(2)
    assert list(loop.to_frame()["seconds"]) == list(loop["seconds"])
    assert "step_seconds" in loop.to_frame()


def test_a_file_name_in_place_of_a_variable_points_to_path():
    with pytest.raises(miocp.ModelError, match=r"use plot\(path="):
        miocp.solve(miocp.load_model("unstable"), "relaxed").plot("plan.png")
