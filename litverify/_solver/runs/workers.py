"""Work cut by path, run on local threads or on an executor, with progress and a prompt stop."""

import math
import os
import pkgutil
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from itertools import islice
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

_MOST_THREADS = 4096
"""More than this is taken for a slip."""
_CHECKPOINT_BATCH = 32
"""Paths. The same on any machine, so that a checkpoint serves on another, and few, so that a stop loses little."""
_REMOTE_BATCHES = 64
"""An executor does not say how many workers it has. This many batches keep a modest cluster busy."""
_REMOTE_WIDTHS = (16, 1 << 16)
"""The fewest paths that repay the sending of a task, and the most, which bounds the size of its result."""
_BATCH_WORK = 1 << 22
"""The paths times steps that a compiled batch aims at."""
_COMPILED_WIDTHS = (512, 4096)
"""The fewest paths, over which a step's fixed cost is spread, and the most, so that their states stay in cache."""
_LEAST_SHARED_WORK = 20_000
"""Paths times steps. A smaller run does not repay the starting of threads."""
_LANES = 8
"""A batch is a multiple of this many paths, which fill a cache line and the widest vector."""
_QUEUED_PER_THREAD = 4
_QUEUED_REMOTELY = 256
"""Tasks are submitted this far ahead: enough that no worker idles, while the results that wait stay bounded."""
_POLL = 0.1
"""Seconds between looks at an unfinished task, which is as often as the progress moves."""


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
        self.threads = _cores() if threads is None else whole("threads", threads, most=_MOST_THREADS)
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError(
                f"executor={shown(executor)} must be a concurrent.futures executor or a Dask Client."
            )
        if not (isinstance(progress, bool | None) or callable(progress)):
            raise InputError(f"progress={shown(progress)} must be True, False or a function.")
        if not isinstance(checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint={shown(checkpoint)} must be the name of a folder.")
        if getattr(_dask_client(executor) or executor, "status", None) in ("closed", "closing"):
            raise InputError(
                f"executor={shown(executor)} is closed. Start a new Client, or leave executor out."
            )
        if executor is not None and hasattr(executor, "get_executor"):  # a Dask Client
            executor = executor.get_executor(pure=False)
        self.executor = executor
        self.progress = progress
        self._client = _dask_client(executor)
        if self._client is not None:
            _check_cluster(self._client)
        self.checkpoint = None if checkpoint is None else Path(checkpoint)

    def cut(self, paths: int, steps: int, compiled: bool) -> list[range]:
        """Batches wide enough to vectorise, and numerous enough to share out."""
        if self.checkpoint is not None:
            return split(paths, _CHECKPOINT_BATCH)
        if self.executor is not None:
            return split(paths, math.ceil(_clamped(paths / _REMOTE_BATCHES, *_REMOTE_WIDTHS)))
        if not compiled:
            return split(paths, BATCH)
        width = _clamped(_BATCH_WORK / steps, *_COMPILED_WIDTHS)
        threads = self.threads if paths * steps > _LEAST_SHARED_WORK else 1
        # Equal batches of at most about that width, and as many for each thread.
        batches = math.ceil(paths / width / threads) * threads
        return split(paths, _LANES * math.ceil(paths / batches / _LANES))

    def run(
        self, tasks: Iterable[Callable[[Tick], _T]], count: int, work: float, compiled: bool
    ) -> Generator[_T, None, None]:
        """The results of `count` tasks, in order. Local ones tick `work` in all.

        Python steps share one thread: they hold the GIL, and a user's may not be thread-safe.
        """
        with ExitStack() as stack:
            report = self._reporter(stack)
            threads = min(self.threads, count) if compiled and count else 1
            in_this_thread = self.executor is None and threads == 1
            stop = threading.Event()
            lock = threading.Lock()
            share_done = 0.0

            def tick(amount: float) -> None:
                nonlocal share_done
                if stop.is_set():
                    raise _Stopped
                if self.progress:
                    with lock:
                        share_done += amount / work
                    if in_this_thread:  # the caller's function is called from the caller's thread alone
                        report(min(share_done, 1.0))

            def report_finished(finished: int) -> None:
                """Tasks on an executor do not tick, so their number counts too."""
                report(min(max(share_done, finished / count), 1.0))

            if in_this_thread:
                yield from (task(tick) for task in tasks)
                report(1.0)
                return

            pool = self.executor or stack.enter_context(ThreadPoolExecutor(threads))
            most_pending = _QUEUED_PER_THREAD * threads if self.executor is None else _QUEUED_REMOTELY
            pending: deque[Future[_T]] = deque()
            # On leaving, in the reverse order: running tasks stop, queued ones are cancelled, and the pool closes.
            stack.callback(_cancel, pending)
            stack.callback(stop.set)
            unsubmitted = iter(tasks)
            for finished in range(count):
                for task in islice(unsubmitted, most_pending - len(pending)):
                    if self.executor is None:
                        pending.append(pool.submit(task, tick))
                    else:
                        pending.append(pool.submit(_on_worker, VERSION, task))
                oldest = pending[0]
                while not oldest.done():  # `wait` alone never sees a future that was cancelled in the queue
                    if self._client is not None and self._client.status == "closed":
                        oldest.cancel()
                    wait([oldest], timeout=_POLL)
                    report_finished(finished)
                yield _result(pending.popleft())
                report_finished(finished + 1)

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
        checkpoint = Checkpoint(self.checkpoint, about)
        missing = [cut for cut in cuts if cut not in checkpoint]
        work = sum(map(len, missing)) * steps
        results = self.run(map(task, missing), len(missing), work, compiled)
        with closing(results):
            is_missing = set(missing)
            for cut in cuts:
                if cut in is_missing:
                    yield checkpoint.store(cut, next(results))
                else:
                    yield checkpoint.load(cut)
            next(results, None)  # lets `run` make its last report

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


def _cores() -> int:
    """Those that this process may use, where the system says."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _clamped(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


def _dask_client(executor: Executor | None) -> Any:
    is_dask = type(executor).__module__.startswith("distributed.")
    return getattr(executor, "_client", None) if is_dask else None


def _check_cluster(client: Any) -> None:
    """Ask with a function of the standard library, which a worker of any version can unpickle."""
    answers = client.run(pkgutil.resolve_name, "litverify:__version__", on_error="return")
    for version in answers.values():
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
