"""How the time and the memory of `from_voltages` grow with the length of the record.

python -m tests.benchmarks.voltages [--quick]
"""

import argparse
import time
import tracemalloc

from threadpoolctl import threadpool_limits

from symneuro.reconstruction import from_voltages
from tests.reconstruction.rate_networks import SAMPLE
from tests.reconstruction.voltage_networks import wholly_chaotic

LENGTH = 250
WORST_ERROR = 0.04


def measured(values, truth, repeats):
    """The least CPU seconds, the peak of memory, and the median error of a column."""

    def fit():
        return from_voltages(values, dt=SAMPLE, threads=1, progress=False)

    tracemalloc.start()
    error = fit().score(truth).median_error
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert error < WORST_ERROR, error
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        fit()
        seconds.append(time.process_time() - start)
    return min(seconds), peak, error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--environments", help="Not used: this benchmark has no peer.")
    parser.add_argument("--quick", action="store_true", help="One repeat, and twice the length only.")
    quick = parser.parse_args().quick
    factor = 2 if quick else 10
    record = wholly_chaotic(factor * LENGTH)
    values = record.noisy(0.01)
    with threadpool_limits(1):
        short = values[: len(values) // factor]
        from_voltages(short, dt=SAMPLE, progress=False)  # Imports and compiling must not count as memory.
        first, second = (measured(one, record.weights, 1 if quick else 2) for one in (short, values))
    print(f"| `from_voltages`, 100 nodes, 1 % noise | Time | Peak memory | Error |\n|{'---|' * 4}")
    ratios = " | ".join(f"{long / brief:.2g}" for brief, long in zip(first, second, strict=True))
    print(f"| T = {factor * LENGTH} over T = {LENGTH} | {ratios} |")


if __name__ == "__main__":
    main()
