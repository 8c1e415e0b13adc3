"""Work cut by path, run on local threads or on an executor, with progress and a prompt stop."""

import math
import os
import pkgutil
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, TypeVar

from litverify._base.errors import InputError, LitverifyError
from litverify._base.inputs import shown, whole
from litverify._base.version import VERSION
from litverify._solver.core.source import Tick, no_tick
from litverify._solver.methods.functions import BATCH
from litverify._solver.runs.checkpoint import Checkpoint

_T = TypeVar("_T")
Progress = bool | Callable[[float], None] | None
"""True draws a bar; a function is called with the share of the work that is done."""


class _Stopped(BaseException):
    """Ends a worker whose result nobody waits for."""


class Workers:
    """Where batches of paths run."""

    def __init__(
        self,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress = False,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.threads = cores if threads is None else whole("threads", threads, most=4096)
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError(
                f"executor={shown(executor)} must be a concurrent.futures executor or a Dask Client."
            )
        if not (isinstance(progress, bool | None) or callable(progress)):
            raise InputError(f"progress={shown(progress)} must be True, False or a function.")
        if not isinstance(checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint={shown(checkpoint)} must be the name of a folder.")
        if executor is not None and hasattr(executor, "get_executor"):  # a Dask Client
            executor = executor.get_executor(pure=False)
        self.executor, self.progress = executor, progress
        self._client = _dask_client(executor)
        if self._client is not None:
            _check_cluster(self._client)
        self.checkpoint = None if checkpoint is None else Path(checkpoint)

    def cut(self, paths: int, steps: int, compiled: bool, wide: bool = False) -> list[range]:
        """Batches wide enough to vectorise, and numerous enough to share out. `wide` ones hide a cost per step."""
        if self.checkpoint is not None:  # the same on any machine, and quick to finish
            size = 32.0
        elif self.executor is not None:
            size = min(max(paths / 64, 16), 1 << 16)
        elif compiled:
            size = 1 << 15 if wide else min(max((1 << 22) / steps, 512), 4096)
            shares = self.threads if paths * steps > 20_000 else 1
            size = 8 * math.ceil(paths / (math.ceil(paths / size / shares) * shares) / 8)
        else:
            size = BATCH
        return split(paths, math.ceil(size))

    def run(
        self, tasks: Iterable[Callable[[Tick], _T]], count: int, work: float, compiled: bool
    ) -> Generator[_T, None, None]:
        """The results of `count` tasks, in order. Local ones tick `work` in all.

        Python steps share one thread: they hold the GIL, and a user's may not be thread-safe.
        """
        with ExitStack() as stack:
            report, done, stop = self._reporter(stack), [0.0], threading.Event()
            threads = min(self.threads, count) if compiled and count else 1
            alone = self.executor is None and threads == 1
            lock = threading.Lock()

            def tick(amount: float) -> None:
                if stop.is_set():
                    raise _Stopped
                if self.progress:
                    with lock:
                        done[0] += amount / work
                    if alone:
                        report(min(done[0], 1.0))

            if alone:
                yield from (task(tick) for task in tasks)
                report(1.0)
                return
            pool = self.executor or stack.enter_context(ThreadPoolExecutor(threads))
            pending: deque[Future[_T]] = deque()
            stack.callback(_cancel, pending)
            stack.callback(stop.set)
            waiting = iter(tasks)
            for finished in range(count):
                while len(pending) < (4 * threads if self.executor is None else 256) and (
                    task := next(waiting, None)
                ):
                    if self.executor is None:
                        pending.append(pool.submit(task, tick))
                    else:
                        pending.append(pool.submit(_on_worker, VERSION, task))
                while not pending[
                    0
                ].done():  # `wait` alone never sees a future that was cancelled in the queue
                    if self._client is not None and self._client.status == "closed":
                        pending[0].cancel()
                    wait([pending[0]], timeout=0.1)
                    report(min(max(done[0], finished / count), 1.0))
                yield _result(pending.popleft())
                report(min(max(done[0], (finished + 1) / count), 1.0))

    def resumed(
        self,
        about: str,
        cuts: list[range],
        task: Callable[[range], Callable[[Tick], Any]],
        steps: int,
        compiled: bool,
    ) -> Iterator[Any]:
        """`run`, for tasks that give a sequence of arrays. Those in the checkpoint are read, and the rest go there.

        `about` must hold all that the results depend on.
        """
        kept = Checkpoint(self.checkpoint, about)
        wanted = [cut for cut in cuts if cut not in kept]
        results = self.run(map(task, wanted), len(wanted), sum(map(len, wanted)) * steps, compiled)
        with closing(results):
            fresh = set(wanted)
            for cut in cuts:
                yield kept.store(cut, next(results)) if cut in fresh else kept.load(cut)
            next(results, None)

    def _reporter(self, stack: ExitStack[Any]) -> Callable[[float], None]:
        if callable(self.progress):
            return self.progress
        if not self.progress:
            return no_tick
        from rich.console import Console
        from rich.progress import Progress as Bar

        bar = stack.enter_context(Bar(console=Console(stderr=True), transient=True))
        task = bar.add_task("Solving", total=1)
        return lambda share: bar.update(task, completed=share)


def _dask_client(executor: Executor | None) -> Any:
    is_dask = type(executor).__module__.startswith("distributed.")
    return getattr(executor, "_client", None) if is_dask else None


def _check_cluster(client: Any) -> None:
    """Ask with a function of the standard library, which a worker of any version can unpickle."""
    for version in client.run(pkgutil.resolve_name, "litverify:__version__", on_error="return").values():
        _check_version(version if isinstance(version, str) else "missing", VERSION)


def _check_version(workers: str, callers: str) -> None:
    if workers != callers:
        raise InputError(
            f"litverify is {callers} here and {workers} on a worker, so the paths could differ. "
            f"Install litverify {callers} on every worker, and restart them."
        )


def _on_worker(version: str, task: Callable[[Tick], _T]) -> _T:
    """Each batch checks again, since workers may join at any time."""
    _check_version(VERSION, version)
    return task(no_tick)


def _result(future: Future[_T]) -> _T:
    try:
        return future.result()
    except CancelledError:
        raise LitverifyError(
            "The executor cancelled a batch of paths, as it does when it is shut down. Run again with one that is open."
        ) from None


def _cancel(futures: Iterable[Future[Any]]) -> None:
    for future in futures:
        future.cancel()


def split(paths: int, size: int) -> list[range]:
    """Consecutive batches of `size` paths."""
    return [range(first, min(first + size, paths)) for first in range(0, paths, size)]
