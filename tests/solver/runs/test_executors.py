"""Executors that cancel work, or whose workers differ from us."""

from concurrent.futures import Executor, Future

import known_schemes as schemes
import numpy as np
import pytest
from common import slow

import litverify as lv
from litverify._solver.runs import workers

RUN = lv.models.allen_cahn(1), 0.2, 0.2, 5


def test_a_future_cancelled_in_the_queue_ends_the_run():
    class Cancelling(Executor):
        def submit(self, *_):
            future = Future()
            future.cancel()
            return future

    with pytest.raises(lv.LitverifyError, match="cancelled a batch"):
        lv.solve(*RUN, "em", executor=Cancelling())


def test_a_worker_of_another_version_refuses_its_batch(monkeypatch):
    class Older(Executor):
        def submit(self, function, *args):
            monkeypatch.setattr(workers, "VERSION", "0.0.1")
            return function(*args)

    with pytest.raises(lv.InputError, match=r"0\.0\.1 on a worker"):
        lv.solve(*RUN, "em", executor=Older())


@slow
def test_a_dask_client_is_an_executor_whose_workers_are_checked(monkeypatch):
    from distributed import Client

    def step(sde, x, dt, I):
        return schemes.platen(sde, x, dt, I) + I[1, 0]

    run = *RUN, step, 40, 0
    with Client(
        processes=False, n_workers=1, dashboard_address=None, host="127.0.0.1", protocol="tcp"
    ) as client:
        np.testing.assert_array_equal(lv.solve(*run, executor=client).x, lv.solve(*run).x)
        assert "Compute Failed" not in str(client.get_worker_logs())
        monkeypatch.setattr(lv, "__version__", "0.0.1")
        for executor in (client, client.get_executor()):
            with pytest.raises(lv.InputError, match=r"0\.0\.1 on a worker"):
                lv.solve(*run, executor=executor)
