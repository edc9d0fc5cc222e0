"""Worker processes that last no longer than the command."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from concurrent.futures import Executor


@contextmanager
def worker_pool(workers: int | None) -> Iterator[Executor | None]:
    if workers is None:
        yield None
        return
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    if sys.platform == "win32":
        workers = min(workers, 61)  # A pool there takes no more.
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _serve) as pool:
        try:
            yield pool
        finally:
            # After an error or Ctrl-C, nobody waits for the batches that are still running.
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()


def _serve() -> None:
    """A worker leaves Ctrl-C to the command, and ends if that is killed."""
    import multiprocessing
    import signal
    import threading

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
