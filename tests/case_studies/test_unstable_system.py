import pytest

from case_studies import unstable_system as study

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def solutions():
    return study.solve_all()


def test_table_1_has_the_published_costs_and_the_least_cia_deviation(solutions):
    table = study.table_1(solutions)
    for row in ("Relaxed", "Exact", "GN-MIQP"):
        assert float(f"{table.loc[row, 'ours']:.2e}") == table.loc[row, "published"]
    # CIA schedules tie, so the cost is not determined.
    assert table.loc["CIA", "CIA deviation"] == pytest.approx(0.056095, abs=2e-6)
    assert table.loc["CIA", "ours"] > table.loc["GN-MIQP", "ours"]


def test_the_paths_of_figure_2_end_at_the_solvers_own_figures(solutions):
    paths = study.cost_paths(solutions, points=3).set_index(["start", "end", "alpha"])
    relaxed, gn, cia = (
        paths.loc["relaxed", end, alpha] for end, alpha in (("gn", 0), ("gn", 1), ("cia", 1))
    )
    assert relaxed[["nlp", "qp", "lp"]].tolist() == pytest.approx([8.97463e-3] * 3, rel=1e-5)
    assert gn[["nlp", "qp"]].tolist() == pytest.approx([2.072374e-2, 0.0206891], rel=1e-5)
    assert cia["nlp"] == pytest.approx(solutions["cia"].objective)
    assert cia["cia"] == pytest.approx(solutions["cia"].details["deviation"])
    assert gn["lp"] == pytest.approx(relaxed["lp"], rel=1e-3)


def test_gauss_newton_has_the_reference_costs_and_beats_cia_up_to_90_intervals():
    table = study.refine_grid((30, 60, 90)).set_index(["method", "intervals"]).sort_index()
    expected = [2.072374e-2, 3.663315e-2, 5.247003e-2]
    assert table.loc["gn", "objective"].tolist() == pytest.approx(expected, rel=1e-6)
    assert table.loc["gn", "cost"][30] == pytest.approx(expected[0], rel=1e-6)
    assert (table.loc["gn", "deviation"] < table.loc["cia", "deviation"]).all()


def test_the_qp_models_error_shrinks_at_least_quadratically_with_the_published_factor():
    beta, order = study.fit_convergence(study.convergence())
    assert order >= 2
    assert beta == pytest.approx(study.PUBLISHED_BETA, rel=0.01)


def test_the_script_writes_four_figures_and_explains_the_cia_cost(tmp_path, capsys):
    study.main(["--out", str(tmp_path)])
    assert len(list(tmp_path.glob("unstable_system_figure_*.png"))) == 4
    printed = capsys.readouterr().out
    assert "0.132" in printed and "Several schedules tie" in printed
