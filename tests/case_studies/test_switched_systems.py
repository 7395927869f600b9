import pytest

from benchmarks import switched_systems as benchmark
from case_studies import switched_systems as study


def test_the_full_grid_has_the_papers_numbers_of_instances():
    assert sum(map(len, study.FULL.discretisations().values())) == 189
    assert len(study.FULL.points) * len(study.FULL.switches) == 250


@pytest.mark.slow
def test_table_one_on_a_few_instances():
    cases = study.run(study.Grid((100,), (50, 100), (14,)))
    table = study.table_one(cases)
    ours, published = table.iloc[::2], table.iloc[1::2]
    assert (ours["success %"] == 100).all()
    assert ours["best"].to_numpy() == pytest.approx(published["best"].to_numpy(), rel=1e-3)
    assert len(study.plot_costs(cases).axes) == 3


@pytest.mark.slow
@pytest.mark.parametrize("model", benchmark.MODELS)
def test_the_baseline_solves_the_same_problem(model):
    ours = benchmark.ours("collocation", model, 12)()
    assert benchmark.baseline(model, 12)() == pytest.approx(ours, rel=2e-3)
