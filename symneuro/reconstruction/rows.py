"""Fit the rows of a network side by side."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

from symneuro.signals.arguments import whole_number
from symneuro.simulation.progress import progress_bar

Task = TypeVar("Task")
Fit = TypeVar("Fit")


def in_parallel(
    fit: Callable[[Task], Fit], tasks: Sequence[Task], title: str, *, threads: int | None, progress: bool
) -> list[Fit]:
    """The fits of the tasks, in order. Ctrl-C waits for those that have begun, so keep each short."""
    count = _usable_cores() if threads is None else whole_number("threads", threads, 1)
    fits: list[Fit] = []
    # With BLAS on one thread, the cores are not oversubscribed and no result depends on their number.
    with threadpool_limits(1), progress_bar(title, len(tasks), shown=progress) as report:
        pool = ThreadPoolExecutor(count)
        try:
            for done in pool.map(fit, tasks):
                fits.append(done)
                report(len(fits))
        finally:
            pool.shutdown(cancel_futures=True)
    return fits


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
