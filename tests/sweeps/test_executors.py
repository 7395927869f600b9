"""Real processes, pools and a Dask cluster, with workers that die."""

import importlib.util
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import miocp
from tests.sweeps.plants import cost, run, tank

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

SCRIPT = """
import pathlib, sys, time
import miocp

print("top level", flush=True)
p = miocp.Problem(1.0, 4)
x = p.state("x", initial=1.0)
p.ode(x, -p.binary("b"))
p.least_squares(x - p.parameter("target", 0.5))

def model(case):
    print("noise from the model")
    while case == 1 and pathlib.Path("hold").exists():
        time.sleep(0.05)
    return p

table = miocp.sweep(
    model, options={"case": [0, 1]}, methods="relaxed", workers=1, out="out",
    progress=lambda message: print(message, flush=True),
)
print(*table.status)
"""


@posix_only
@pytest.mark.slow
def test_a_worker_that_dies_costs_only_its_own_case(tmp_path):
    fates = ["exits", "lives", "is killed", "lives"]
    table = run(options={"fate": fates}, executor=None, workers=2, out=tmp_path)
    assert table.status.tolist() == ["crashed", "feasible", "crashed", "feasible"]
    assert "exit code 7" in table.error[0] and "signal 9" in table.error[2]
    assert table.objective[1] == pytest.approx(cost(), abs=1e-12)
    assert sorted(path.stem for path in tmp_path.glob("cases/*")) == ["000001", "000003"]


def test_a_function_travels_from_a_file_that_workers_cannot_import(tmp_path, monkeypatch):
    path = tmp_path / "elsewhere.py"
    path.write_text("from tests.sweeps.plants import tank\ndef model():\n    return tank(4)\n")
    spec = importlib.util.spec_from_file_location("elsewhere", path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "elsewhere", module)
    spec.loader.exec_module(module)
    table = run(module.model, executor=None, measure=lambda s: {"pid": os.getpid()})
    assert table.objective[0] == pytest.approx(cost(4), abs=1e-12) and table.pid[0] != os.getpid()


@posix_only
@pytest.mark.parametrize("stop", ["SIGINT", pytest.param("SIGKILL", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_script_with_no_main_guard_is_stopped_and_resumes(tmp_path, stop):
    (tmp_path / "study.py").write_text(SCRIPT)
    (tmp_path / "hold").touch()
    command = [sys.executable, "-W", "error", "study.py"]
    keywords = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}

    def heed_ctrl_c():  # a shell makes its background jobs ignore it
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, preexec_fn=heed_ctrl_c, **keywords) as script:
        lines = [script.stdout.readline() for _ in range(2)]
        script.send_signal(getattr(signal, stop))
        # The worker shares the script's stderr, so this returns only once it is gone too.
        _, errors = script.communicate(timeout=100)
    assert lines == ["top level\n", "1 of 2 cases done\n"]
    assert ("SweepInterrupted" in errors) == (stop == "SIGINT")

    (tmp_path / "hold").unlink()
    again = subprocess.run(command, check=True, timeout=100, **keywords)
    assert again.stdout.splitlines() == ["top level", "2 of 2 cases done", "feasible feasible"]
    assert again.stderr == "noise from the model\n"


@pytest.mark.slow
def test_an_imported_module_that_sweeps_is_told_to_use_a_main_guard(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT + "print(table.error[0])")
    command = [sys.executable, "-c", "import study"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert "if __name__ == '__main__'" in done.stdout


def test_threads():
    demands = [0.2, 0.3, 0.5, 0.6]
    with ThreadPoolExecutor(4) as pool:
        table = run(parameters={"demand": demands}, methods="sur", executor=pool)
        assert pool.submit(int).result() == 0  # the caller's executor stays open
    np.testing.assert_allclose(table.objective, [cost(6, "sur", demand=own) for own in demands])
    with pytest.raises(miocp.ModelError, match="takes no work"):
        run(executor=pool)


@pytest.mark.slow
def test_a_broken_process_pool_does_not_end_the_sweep():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        table = run(options={"fate": ["lives", "exits", "lives"]}, executor=pool)
    assert table.status.tolist() == ["feasible", "crashed", "feasible"]


@pytest.mark.slow
def test_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    import dask

    grid = {"parameters": {"demand": [0.3, lambda t: 0.1 * t]}, "methods": "sur"}
    # One death is enough to give up on a case.
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            host="127.0.0.1",
            n_workers=1,
            threads_per_worker=1,
            memory_limit=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        table = run(tank(), **grid, executor=client.get_executor(), out=tmp_path)
        deaths = run(options={"fate": ["exits", "lives"]}, executor=client)
    pd.testing.assert_series_equal(table.objective, run(**grid).objective)
    assert miocp.load_solution(table.plan[1]).objective == table.objective[1]
    assert deaths.status.tolist() == ["crashed", "feasible"] and "KilledWorker" in deaths.error[0]
