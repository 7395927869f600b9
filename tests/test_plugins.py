"""Models that another package registers. The package is the one that docs/plugins.md shows."""

import sys
import tomllib

import pytest

import miocp
from miocp.cli import main
from tests.manual import blocks


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays out a one-module package as pip does, in a folder on the path."""
    modules = []

    def install(module, source, models):
        metadata = tmp_path / f"{module}-1.0.dist-info"
        metadata.mkdir()
        (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
        lines = [f"{name} = {target}\n" for name, target in models.items()]
        (metadata / "entry_points.txt").write_text("[miocp.models]\n" + "".join(lines))
        (tmp_path / f"{module}.py").write_text(source, encoding="utf-8")
        monkeypatch.syspath_prepend(tmp_path)
        modules.append(module)

    yield install
    for module in modules:
        sys.modules.pop(module, None)


@pytest.fixture
def boiler(install):
    project = tomllib.loads(blocks("docs/plugins.md", "toml")[0])["project"]
    install("my_plants", blocks("docs/plugins.md")[-1], project["entry-points"]["miocp.models"])


def test_a_plug_in_is_listed_without_being_imported(boiler):
    assert {"boiler", "unstable"} <= set(miocp.list_models())
    assert "my_plants" not in sys.modules


def test_a_plug_in_takes_options_and_solves(boiler):
    solution = miocp.solve(miocp.load_model("boiler", intervals=48, target=70.0), "cia")
    assert len(solution["burner"]) == 48
    assert solution["water"][24:].mean() == pytest.approx(70.0, abs=2.0)


def test_the_command_finds_a_plug_in(boiler, capsys):
    assert main(["models"]) == 0
    assert "Keep a boiler near its target" in capsys.readouterr().out
    assert main(["solve", "boiler", "--method", "cia", "--set", "intervals=12"]) == 0
    assert "Solution of boiler by cia, 12 intervals" in capsys.readouterr().out


def test_misspelt_names_get_a_suggestion(boiler):
    with pytest.raises(miocp.ModelError, match="Did you mean 'boiler'"):
        miocp.load_model("bioler")
    with pytest.raises(miocp.ModelError, match="Did you mean 'target'"):
        miocp.load_model("boiler", taget=70.0)


def test_a_broken_plug_in_does_not_affect_the_others(install, boiler, capsys):
    install("broken_plants", "import a_missing_package", {"kiln": "broken_plants:kiln"})
    with pytest.raises(miocp.ModelError, match="'kiln' cannot be imported.*a_missing_package"):
        miocp.load_model("kiln")
    assert miocp.load_model("boiler").name == "boiler"
    assert main(["models"]) == 0
    listing = capsys.readouterr().out
    assert "cannot be imported" in listing and "Keep a boiler" in listing


def test_a_name_that_two_packages_register_is_refused(install, boiler):
    install("rival_plants", "def boiler(): ...", {"boiler": "rival_plants:boiler"})
    with pytest.raises(miocp.ModelError, match="my_plants:boiler and rival_plants:boiler"):
        miocp.load_model("boiler")


def test_a_plug_in_must_get_its_arguments_and_return_a_problem(install):
    install("careless_plants", "def kiln(size): ...", {"kiln": "careless_plants:kiln"})
    with pytest.raises(miocp.ModelError, match="missing a required argument: 'size'"):
        miocp.load_model("kiln")
    with pytest.raises(miocp.ModelError, match="returned NoneType"):
        miocp.load_model("kiln", size=3)
