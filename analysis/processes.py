"""Work on several local processes."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any, TypeVar

import loky

from chain_model.arrays import Progress
from chain_model.problem import Parameter

JOBS = Parameter(None, int, "", least=1, most=1024)
Submit = Callable[..., "futures.Future[Any]"]
Result = TypeVar("Result")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START = 3.0  # seconds that new processes take before they work


def each(
    function: Callable[[Any], Result],
    items: Sequence[Any],
    jobs: int | None,
    progress: Progress | None = None,
) -> list[Result]:
    """The function of each item, in order. Without `jobs`, all cores join in once that pays.

    The longest items should come first, and the very first may be slowed by compiling.
    """
    cores = loky.cpu_count() if jobs is None else JOBS.convert("jobs", jobs)
    results: list[Result] = []
    seconds: list[float] = []

    def pays() -> bool:
        saved = min(seconds[-2:], default=0.0) * (len(items) - len(results)) * (1 - 1 / cores)
        return cores > 1 and (jobs is not None or (len(seconds) > 1 and saved > 2 * _START))

    def keep(result: Result) -> None:
        results.append(result)
        if progress:
            progress(len(results) / len(items))

    while len(results) < len(items) and not pays():
        began = time.monotonic()
        keep(function(items[len(results)]))
        seconds.append(time.monotonic() - began)
    if rest := items[len(results) :]:
        with pool(min(cores, len(rest))) as submit:
            for future in [submit(function, item) for item in rest]:
                keep(future.result())
    return results


@contextlib.contextmanager
def pool(jobs: int) -> Iterator[Submit]:
    executor = loky.ProcessPoolExecutor(
        jobs, initializer=_die_with_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    if os.name == "posix":
        # Without psutil and pgrep, loky falls back on a `kill` that its processes lack, and hangs.
        from loky.backend.popen_loky_posix import Popen

        Popen.kill = getattr(Popen, "kill", Popen.terminate)
    try:
        yield executor.submit
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    executor.shutdown()


def _die_with_parent(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
