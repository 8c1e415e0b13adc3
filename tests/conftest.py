"""How the suite runs: Hypothesis's profiles and seed, the slow cases, the number of workers, and compiling."""

import gc
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import hypothesis
import machine
import pytest
from common import DEEP, EXAMPLES, SEED, SLOW
from hypothesis import HealthCheck, Phase, settings

# xdist's workers inherit this. They fill the cores already, and more threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

gc.set_threshold(50_000)  # at Python's 700, a twentieth of the time goes on SymPy's and Numba's old objects

settings.register_profile(
    "litverify",
    max_examples=EXAMPLES,
    phases=[Phase.explicit, Phase.generate, Phase.shrink],
    deadline=None,
    database=None,
    derandomize=False,
    print_blob=True,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("litverify")

FIRST_CALLS = [
    """
lv.solve(lv.models.cir(), 0.3, 1, 1, paths=8, seed=0)
for ends in ((0, 1), ("-inf", "inf")):
    lv.solve(lv.SDE("-9t*x", "1", ends, ends="absorb"), 0.5, 1, 1, paths=8, seed=0)
""",
    """
sde = lv.models.sis()
lv.Brownian(1, 4).integrals(2)
lv.convergence("lem", sde, 0.5, 1, [2, 4], 8, 0)
lv.solve(sde, 0.5, 1, 9, "lamperti-implicit")
lv.ensemble(sde, 0.5, 1, 9, "lem", 8, 0)
lv.solve(lv.SDE("1 - x", "x^0.25", (0, "inf")), 0.1, 1, 1, paths=8, seed=0)
""",
]
"""Between them they compile the kernels: one for each set of layers. They take about as long as each other."""


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left to tox -e slow")


@pytest.hookimpl(optionalhook=True, wrapper=True)
def pytest_xdist_auto_num_workers():
    """xdist counts the host's cores, whatever a container is granted. A number in its variable is taken as it is."""
    proposed = yield
    if os.environ.get("PYTEST_XDIST_AUTO_NUM_WORKERS", "").strip().isdecimal():
        return proposed
    return min(proposed, machine.processes())


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config, specs):
    """Else each worker would compile every kernel. If a call fails, the tests will show why."""

    def compile_for(call):
        command = [sys.executable, "-W", "ignore", "-c", f"import litverify as lv{call}"]
        subprocess.run(command, cwd=config.rootpath, check=False)

    with ThreadPoolExecutor(min(len(FIRST_CALLS), len(specs), machine.processes())) as pool:
        list(pool.map(compile_for, FIRST_CALLS))


def pytest_collection_modifyitems(config, items):
    if not SLOW:
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(autouse=True)
def _seeded_examples(request):
    """Each property draws its examples from the suite's seed and its own name. The deep profile draws fresh ones."""
    if hasattr(request.function, "hypothesis") and not DEEP:
        hypothesis.seed(f"{SEED} {request.node.name}")(request.function)
