"""Every notebook runs from top to bottom."""

import json
import os
import shutil
import sys

import nbformat
import pytest
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

from tests.manual import ROOT

NOTEBOOKS = sorted((ROOT / "case_studies/notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """A kernel of this interpreter, whatever others are installed, with its files in `tmp_path`."""
    folder = tmp_path / "jupyter/kernels/tested"
    folder.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    specification = {"argv": argv, "display_name": "tested", "language": "python"}
    (folder / "kernel.json").write_text(json.dumps(specification))
    for variable in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path / "jupyter"))
    monkeypatch.delenv("MPLBACKEND")  # so that figures are drawn inline, as for a user
    return AsyncKernelManager(kernel_name="tested", transport="tcp", ip="127.0.0.1")


@each_notebook
def test_a_notebook_is_valid_and_stored_without_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_and_draws(path, kernel, tmp_path):
    # It runs in a copy, so that what it writes stays out of the tree.
    copy = tmp_path / "case_studies"
    shutil.copytree(ROOT / "case_studies", copy, ignore=shutil.ignore_patterns("__pycache__"))
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, km=kernel, timeout=900, startup_timeout=300)
    client.execute(cwd=os.fspath(copy / "notebooks"), cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
