"""Progress bars on standard error, for one job or for several at once."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

Report = Callable[[str, float, float], None]
R = TypeVar("R")

_LAYOUT = "{desc:<28.28} {percentage:3.0f}%|{bar:24}| {elapsed}{postfix}"


@contextmanager
def bar(title: str, shown: bool) -> Iterator[Report]:
    """Yield a function of (stage, done, total) that moves a bar, if bars are shown."""
    if not shown:
        yield lambda stage, done, total: None
        return
    from tqdm import tqdm

    with tqdm(total=1.0, desc=title, file=sys.stderr, bar_format=_LAYOUT, dynamic_ncols=True) as meter:

        def report(stage: str, done: float, total: float) -> None:
            meter.n = min(max(done / total, meter.n), 1.0) if total else meter.n
            meter.set_postfix_str(stage)

        yield report
        report("", 1, 1)


def run_jobs(
    title: str, jobs: Sequence[tuple[str, Callable[[Report], R]]], workers: int, shown: bool
) -> list[R]:
    """The named jobs' results, in order. After an error or Ctrl+C, the others stop at their next report."""
    shares, stopped = [0.0] * len(jobs), threading.Event()

    def do(place: int) -> R:
        name, job = jobs[place]

        def report(stage: str, done: float, total: float) -> None:
            if stopped.is_set():
                raise CancelledError
            shares[place] = done / total if total else shares[place]
            overall(stage if len(jobs) == 1 else f"{name}: {stage}", sum(shares), len(jobs))

        result = job(report)
        shares[place] = 1
        return result

    with bar(f"{title} {jobs[0][0]}" if len(jobs) == 1 else title, shown) as overall:
        if min(workers, len(jobs)) < 2:
            return list(map(do, range(len(jobs))))
        # The limit is the process's, so a job that lifted its own would lift it for the other.
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(workers) as pool:
            try:
                return list(pool.map(do, range(len(jobs))))
            finally:
                stopped.set()
