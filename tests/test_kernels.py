"""When kernels are compiled, where they are cached, and that Python gives the same results."""

import contextlib
import itertools
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import miocp
from miocp import kernels, precompile
from miocp.budget import Budget
from miocp.cli import main
from miocp.kernels import Kernel
from miocp.rounding.cia import cia
from miocp.rounding.sum_up import sum_up_rounding
from miocp.search.beam import _first_in_each_cell
from miocp.switching.automaton import build_automaton, expand, sequence_costs
from miocp.switching.structure import product
from tests.manual import ROOT, blocks
from tests.rounding.enumeration import random_problem
from tests.switching.test_three_views import random_switching

PARTS = """
from miocp.kernels import subroutine
USED, UNUSED = 2, 5
@subroutine
def scaled(x):
    return USED * x + 0
"""
MAIN = """
from miocp.kernels import kernel
from parts import scaled
@kernel()
def answer(x):
    return scaled(x)
print(answer.cached_in is not None, answer(10), len(answer.compiled.stats.cache_hits))
"""


def run(folder, *arguments, **variables):
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {name: str(value) for name, value in variables.items()}
    command = [sys.executable, "-B", "-W", "error", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def package(tmp_path):
    (tmp_path / "parts.py").write_text(PARTS)
    (tmp_path / "main.py").write_text(MAIN)
    return tmp_path


@pytest.mark.slow
def test_a_cached_kernel_lasts_until_something_that_it_uses_changes(package):
    def after(old, new):
        (package / "parts.py").write_text((package / "parts.py").read_text().replace(old, new))
        return run(package, "main.py")

    assert after("", "") == "False 20 0"
    assert after("2, 5", "2, 6") == "True 20 1"
    assert after("2, 6", "3, 6") == "False 30 0"
    assert after("+ 0", "+ 1") == "False 31 0"
    files = list((package / "__pycache__").iterdir())
    assert len(files) == 2
    for file in files:
        file.write_bytes(file.read_bytes()[:40])
    assert run(package, "main.py") == "True 31 0"
    assert run(package, "main.py") == "True 31 1"


@pytest.mark.slow
def test_with_nowhere_to_write_a_kernel_runs_uncached(package):
    """Files stand where the folders would go, which stops root too."""
    (package / "__pycache__").touch()
    (package / "home").touch()
    for _ in range(2):
        assert run(package, "main.py", HOME=package / "home") == "False 20 0"
    outputs = [run(package, "main.py", HOME=package / "other") for _ in range(2)]
    assert outputs == ["False 20 0", "True 20 1"]


@pytest.mark.slow
def test_a_read_only_install_without_a_home_solves(tmp_path):
    shutil.copytree(
        ROOT / "miocp", tmp_path / "miocp", ignore=shutil.ignore_patterns("__pycache__")
    )
    for package in list(tmp_path.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    code = """
import miocp
from miocp.rounding.sum_up import _sum_up
miocp.kernels.always_compile()
plan = miocp.solve(miocp.load_model("lotka"), "sur")
print(miocp.__file__, _sum_up.is_compiled, _sum_up.cached_in, "compile" in plan.timings)
"""
    output = run(tmp_path, "-c", code, HOME=tmp_path / "home")
    assert output == f"{tmp_path / 'miocp' / '__init__.py'} True None True"


@pytest.mark.parametrize("saved", [True, False])
def test_the_command_says_whether_the_kernels_were_saved(saved, monkeypatch, capsys):
    monkeypatch.setattr(precompile, "compile_kernels", lambda report: report("rounding") or saved)
    assert main(["compile"]) == (0 if saved else 2)
    out, err = capsys.readouterr()
    assert "compiling: rounding" in out
    assert ("are ready" in out, "NUMBA_CACHE_DIR" in err) == (saved, not saved)


def test_the_stamp_follows_constants_and_subroutines_in_other_files(monkeypatch):
    from miocp.rounding import forward_pass, reach
    from miocp.switching import automaton

    def stamps():
        return [Kernel.stamp.func(kernel) for kernel in (forward_pass._run, reach.fill)]

    before = stamps()
    monkeypatch.setattr(automaton, "ON_TIME", 7)
    assert [old == new for old, new in zip(before, stamps())] == [False, True]


def test_the_readme_example_needs_neither_numba_nor_sparse_matrices(tmp_path):
    code = blocks("README.md")[0].replace("s.plot(", "dict(")
    code += "\nimport sys; print('numba' in sys.modules or 'scipy.sparse' in sys.modules)"
    assert run(tmp_path, "-c", code, NUMBA_CACHE_DIR=tmp_path).endswith("False")


def test_only_one_module_imports_numba():
    sources = (ROOT / "miocp").rglob("*.py")
    users = [p.name for p in sources if re.search(r"(import|from) numba", p.read_text("utf-8"))]
    assert users == ["kernels.py"]


def test_a_wait_for_numba_is_reported():
    waits = []

    @contextlib.contextmanager
    def watcher(compiling):
        waits.append(compiling)
        yield

    twice = Kernel(lambda x: 2 * x, None, None, {})
    kernels.KERNELS.remove(twice)
    twice.folders = []
    with kernels.watched_by(watcher):
        assert (twice(2), twice(3)) == (4, 6)
    assert waits == [False, True]


@pytest.fixture
def both_ways(monkeypatch):
    """Asserts that a function's arrays are the same to the bit in Python and compiled."""

    def compare(function):
        results = []
        for way in (lambda kernel: kernel.in_python, lambda kernel: kernel.compiled):
            with monkeypatch.context() as patch, np.errstate(all="ignore"):
                patch.setattr(Kernel, "__call__", lambda self, *given, way=way: way(self)(*given))
                patch.setattr(Kernel, "is_compiled", bool(results))
                results.append(function())
        for in_python, compiled in zip(*results, strict=True):
            np.testing.assert_array_equal(in_python, compiled, strict=True)

    return compare


@pytest.mark.parametrize("seed", range(60))
def test_the_automaton_is_the_same_in_numpy(seed, both_ways):
    switching = random_switching(seed)
    group = product(switching.groups)[0]
    automaton = build_automaton(group, switching.grid)
    sequences = np.array(list(itertools.product(range(group.size), repeat=switching.intervals)))

    def walk():
        found, states = [sequence_costs(automaton, sequences)], automaton.start[None]
        for k in range(switching.intervals):
            found += expand(automaton, k, states)
            states = found[-2]
        return found

    both_ways(walk)


@pytest.mark.parametrize("seed", range(21))
def test_rounding_is_the_same_in_python(seed, both_ways):
    problem = random_problem(seed)

    def results():
        with contextlib.suppress(miocp.InfeasibleError):
            rounding = cia(problem, Budget())
            return rounding.schedule, rounding.bound, sum_up_rounding(problem).schedule
        return ()

    both_ways(results)


@pytest.mark.parametrize("cell", [1e-9, 0.01, 0.5])
def test_merging_is_the_same_in_numpy(cell, both_ways):
    rng = np.random.default_rng(0)
    states = rng.normal(size=(3000, 3)) * [1, 1e-4, 0] + [0, 5, 1]
    rules, order = rng.integers(-2, 1, (3000, 2)) * 0.1, rng.permutation(3000)[:2500]
    both_ways(lambda: [_first_in_each_cell(order, states, rules, cell)])


@pytest.mark.slow
def test_compiling_ahead_leaves_out_no_kernel():
    code = """
import importlib, pkgutil, miocp, miocp.kernels
from miocp.precompile import compile_kernels
assert compile_kernels()
for module in pkgutil.walk_packages(miocp.__path__, "miocp."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
print([kernel.function.__qualname__ for kernel in miocp.kernels.KERNELS if not kernel.is_compiled])
"""
    kept = {name: os.environ[name] for name in ("NUMBA_CACHE_DIR",) if name in os.environ}
    assert run(ROOT, "-c", code, **kept) == "[]"
