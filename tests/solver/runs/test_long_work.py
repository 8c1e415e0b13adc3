"""Clusters, interruptions and other processors: the results stay the same to the bit."""

import json
import os
import platform
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import known_schemes as schemes
import numpy as np
import pytest
from common import ROOT, SEED, slow
from distributed import Client, LocalCluster

import litverify as lv
from litverify._claims import paper
from litverify._cli import cluster as cluster_option
from litverify._cli import main
from litverify._verifier.convergence import coupling

pytestmark = pytest.mark.litverify("Clusters and long work")
posix = pytest.mark.skipif(os.name != "posix", reason="it sends signals")
SDE, MODEL = lv.models.allen_cahn(1), str(ROOT / "examples" / "allen_cahn.toml")


def results(**where):
    summary = lv.ensemble(SDE, 0.2, 1, 6, paths=9000, seed=SEED, **where)
    return [
        lv.solve(SDE, np.linspace(-0.5, 0.5, 70), 1, 20, seed=SEED, **where).x,
        lv.solve(lv.models.cir(), 0.3, 1, 20, paths=40, seed=SEED, **where).distance[0],
        lv.solve(SDE, 0.2, 0.2, 5, lv.Scheme(schemes.platen), 40, SEED, **where).x,
        lv.convergence("lit1.5", SDE, 0, 1, [4, 8], 40, SEED, **where).errors,
        *(summary.mean, summary.variance, summary.counts),
    ]


def assert_local(found):
    for ours, expected in zip(found, results(threads=1), strict=True):
        np.testing.assert_array_equal(ours, expected)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@slow
def test_threads_and_processes_give_the_local_results():
    assert_local(results(threads=3))
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, get_context("spawn"))):
        with pool:
            assert_local(results(executor=pool))


@posix
@slow
def test_a_dask_cluster_gives_the_local_results_though_a_worker_is_killed(client, tmp_path):
    assert_local(results(executor=client))
    victim, killed = min(client.run(os.getpid).values()), []

    def kill(share):
        if share > 0.1 and not killed:
            killed.append(sum(map(len, client.processing().values())))
            os.kill(victim, signal.SIGKILL)

    run = SDE, 0.2, 1, 20_000, "lit1.5", 10_000, SEED
    found = lv.solve(*run, save_every=5000, executor=client.get_executor(), progress=kill)
    assert killed[0] > 0, "work was under way"
    assert victim not in client.run(os.getpid).values()
    np.testing.assert_array_equal(found.x, lv.solve(*run, save_every=5000).x)

    for name, more in (("near", []), ("far", ["--scheduler", client.scheduler.address])):
        assert (
            main(["solve", MODEL, "--seed", "1", "--steps", "9", "--out", str(tmp_path / name), *more]) == 0
        )
    assert (tmp_path / "near" / "paths.csv").read_text() == (tmp_path / "far" / "paths.csv").read_text()


def test_a_bad_address_is_named(capsys, monkeypatch):
    monkeypatch.setattr(cluster_option, "_PATIENCE", 0.1)
    assert main(["solve", MODEL, "--scheduler", "pigeon://loft"]) == 2
    assert "Cannot reach a Dask scheduler at pigeon://loft" in capsys.readouterr().err


@slow
@posix
@pytest.mark.parametrize(("stop", "status"), [("SIGINT", 130), pytest.param("SIGKILL", -9, marks=slow)])
def test_a_stopped_run_keeps_its_finished_batches_and_writes_nothing_else(tmp_path, stop, status):
    """Left alone, it would run for minutes."""
    words = f"solve {MODEL} --summary --paths 1e10 --steps 2 --seed 0 --out {tmp_path}".split()
    start = (
        "import signal, sys; from litverify._cli import main; signal.signal(2, signal.default_int_handler)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", f"{start}; sys.exit(main())", *words], stderr=subprocess.PIPE
    ) as run:
        try:
            while not list(tmp_path.glob("unfinished/*.npz")) and run.poll() is None:
                time.sleep(0.05)
            run.send_signal(getattr(signal, stop))
            error = run.communicate(timeout=60)[1].decode()
        finally:
            run.kill()
    assert (run.returncode, "Traceback" in error, "To resume" in error) == (
        status,
        False,
        stop == "SIGINT",
    )
    assert [path.name for path in tmp_path.iterdir()] == ["unfinished"]


@slow
@pytest.mark.parametrize("rule", [[], ["--trapezoid"]])
def test_the_full_experiments_resume_from_the_batches_that_they_finished(tmp_path, monkeypatch, rule):
    """On a smaller grid, and for one equation."""
    monkeypatch.setattr(paper, "FULL", ([20, 50, 100, 200], 4000))
    monkeypatch.setattr(paper, "paper_cases", lambda cases=paper.paper_cases: cases()[1:2])
    monkeypatch.setattr(paper, "_TABLE_PATHS", 2000)
    honest, begun = coupling._stream, []

    def stream(*args):
        begun.append(args[2].start)
        if len(begun) == 4:
            raise KeyboardInterrupt
        return honest(*args)

    def run(out, threads):
        status = main(["paper", "--full", *rule, "--out", str(tmp_path / out), "--threads", threads])
        return status or json.loads((tmp_path / out / "results.json").read_text())["sections"]

    whole = run("whole", "2")
    monkeypatch.setattr(coupling, "_stream", stream)
    assert run("cut", "1") == 130
    assert run("cut", "1") == whole
    assert begun == [0, 32, 64, 96, *range(96, 300, 32)]
    assert [round(2 * series["order"]) for series in whole[0]["figures"][0]["series"]] == [2, 3, 4]
    assert sorted(path.name for path in (tmp_path / "cut").iterdir()) == ["index.html", "results.json"]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="it compiles for the oldest x86-64")
@slow
def test_the_kernels_run_without_avx_or_fused_multiply_adds(tmp_path):
    call = "lv.solve(lv.models.allen_cahn(1), 0.2, 1, 30, 'lit2', 11, 0).x[:, -1].tolist()"
    env = os.environ | {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    run = subprocess.check_output([sys.executable, "-c", f"import litverify as lv; print({call})"], env=env)
    np.testing.assert_allclose(json.loads(run), lv.solve(SDE, 0.2, 1, 30, "lit2", 11, 0).x[:, -1], atol=1e-13)
