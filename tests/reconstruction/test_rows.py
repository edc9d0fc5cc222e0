"""Rows in parallel."""

import threading
import time

import pytest

from symneuro.errors import SymneuroError
from symneuro.reconstruction.rows import in_parallel


def test_rows_run_side_by_side_and_come_back_in_order():
    meeting = threading.Barrier(2, timeout=30)

    def fit(task):
        meeting.wait()
        return task * task

    assert in_parallel(fit, range(6), "Fitting", threads=2, progress=False) == [0, 1, 4, 9, 16, 25]


def test_ctrl_c_drops_the_rows_that_have_not_begun():
    begun = []

    def fit(task):
        begun.append(task)
        if task == 0:
            raise KeyboardInterrupt
        time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        in_parallel(fit, range(1000), "Fitting", threads=1, progress=False)
    assert len(begun) < 500


def test_threads_must_be_a_count():
    with pytest.raises(SymneuroError, match="threads must be"):
        in_parallel(abs, [1], "Fitting", threads=0, progress=False)
