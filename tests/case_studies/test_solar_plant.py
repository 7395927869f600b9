import matplotlib.pyplot as plt
import numpy as np
import pytest

from case_studies import solar_plant as study

pytestmark = pytest.mark.slow
GRID = np.arange(49) * 1800.0


def test_gauss_newton_beats_cia_and_the_paths_end_at_the_solvers_own_figures():
    solutions = study.solve_all("big_m", grid=GRID)
    quality = study.quality_table(solutions)
    assert quality.loc["Relaxed", "cost"] < quality.loc["GN-MIQP", "cost"]
    assert quality.loc["GN-MIQP", "cost"] < quality.loc["CIA", "cost"]
    assert (quality["electricity, kWh"] <= quality["cost"]).all()
    assert (study.table_2(solutions) > 0).all(axis=None)

    paths = study.cost_paths(solutions, "big_m", points=2, grid=GRID)
    ends = paths.set_index(["start", "end", "alpha"])
    relaxed, gn, cia = (ends.loc["relaxed", *own] for own in (("gn", 0), ("gn", 1), ("cia", 1)))
    assert relaxed["qp"] == pytest.approx(solutions["relaxed"].objective, rel=1e-3)
    assert gn["nlp"] == pytest.approx(solutions["gn"].objective, rel=0.01)
    assert gn["qp"] == pytest.approx(solutions["gn"].details["miqp_objective"], rel=0.01)
    assert cia["cia"] == pytest.approx(solutions["cia"].details["deviation"], rel=1e-4)

    for figure in (study.figure_7(paths), study.plot_plans(solutions, "big_m")):
        assert "reconstruction" in figure.get_suptitle()
        plt.close(figure)
