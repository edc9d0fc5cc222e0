"""How many threads an analysis uses, and how it keeps BLAS from adding its own."""

import functools
import os
import sys
from contextlib import AbstractContextManager
from typing import Any

from symneuro.signals.arguments import whole_number


def thread_count(threads: int | None) -> int:
    """As many as were asked for, or one for each core that this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def serial_blas() -> AbstractContextManager[object]:
    """Within it the cores are not oversubscribed, and no result depends on their number."""
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which would escape if it loaded inside.

    limits: AbstractContextManager[object] = _libraries(len(sys.modules)).limit(limits=1)
    return limits


@functools.lru_cache(maxsize=1)
def _libraries(_modules: int) -> Any:
    """The search takes milliseconds. A library loads with a module, so it is repeated after any import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
