"""A plain install, from a wheel and from a git URL, works outside the checkout and inside it.

It needs git, and a package index for the dependencies.
"""

import os
import re
import shutil
import subprocess
import venv
from pathlib import Path

import pytest

from tests.manual import ROOT, blocks

pytestmark = pytest.mark.slow

_SOURCES = ["setup.cfg", "pyproject.toml", "README.md", "LICENSE", ".gitignore"]
_FOLDERS = ["miocp", "models", "case_studies", "benchmarks", "tests"]


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def cost_in(summary):
    return float(re.search(r"^  cost +(\S+)", summary, re.MULTILINE)[1])


def shipped(folder):
    files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {path for path in files if "__pycache__" not in path.parts}


def copy_kernels(source, target):
    """Spares compiling the same kernels again. Numba drops any that do not fit their source."""
    for kernel in source.rglob("*.nb[ic]"):
        copy = target / kernel.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(kernel, copy)
    for module in target.rglob("*.py"):
        os.utime(module, (1e9, 1e9))


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    for name in _SOURCES:
        shutil.copy(ROOT / name, folder)
    for name in _FOLDERS:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    settings = ["user.name=test", "user.email=test@example.org", "commit.gpgsign=false"]
    git = ["git", *(word for setting in settings for word in ("-c", setting))]
    for step in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "Copy"]):
        run(*git, *step, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    """The commands of one fresh environment. Both routes share its dependencies."""
    folder = tmp_path_factory.mktemp("venv")
    venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    return folder / ("Scripts" if os.name == "nt" else "bin")


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_command_and_the_readme_example_run(route, checkout, scripts, tmp_path):
    python, pip, kernels = scripts / "python", scripts / "pip", scripts.parent / "kernels"
    source = f"git+{checkout.as_uri()}"
    if route == "wheel":
        run(pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, checkout, cwd=tmp_path)
        (source,) = tmp_path.glob("miocp-*-py3-none-any.whl")
    run(pip, "uninstall", "--yes", "miocp", cwd=tmp_path)
    run(pip, "install", "--no-compile", "--only-binary", ":all:", source, cwd=tmp_path)

    site = Path(run(python, "-c", "import miocp; print(miocp.__file__)", cwd=tmp_path)).parents[1]
    assert site.is_relative_to(scripts.parent)
    assert shipped(site / "miocp") == shipped(checkout / "miocp")
    assert shipped(site / "miocp_models") == shipped(checkout / "models")
    assert not any((site / name).exists() for name in ("gurobipy", "pyscipopt", *_FOLDERS[1:]))

    # Inside the checkout, Python finds the source folder first, beside the installed models.
    for folder, package in ((tmp_path, site / "miocp"), (checkout, checkout / "miocp")):
        copy_kernels(kernels, package)
        summary = run(scripts / "miocp", "solve", "unstable", "--method", "gn", cwd=folder)
        assert cost_in(summary) == pytest.approx(2.07e-2, abs=5e-5)  # table 1 of Bürger et al.
        summary = run(python, "-c", blocks("README.md")[0], cwd=folder)
        assert 1.344 < cost_in(summary) < 1.40  # the relaxed optimum is 1.344
        (folder / "fishing.png").unlink()
        copy_kernels(package, kernels)
