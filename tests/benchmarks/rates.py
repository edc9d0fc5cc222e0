"""A whole 100-node rate matrix, against the paper's method as a plain scan of SVDs; threads; growth."""

import argparse
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

from symneuro.reconstruction import from_rates
from tests.reconstruction.rate_networks import SAMPLE, chaotic, row_errors

PLAIN_ROWS, GROWTH_ROWS = 2, 5


def plain_row(rates, node):
    """The paper's steps as written: 41 time constants around the truth, and an SVD for each."""
    own = rates[:, node]
    slope = (own[:-4] - 8 * own[1:-3] + 8 * own[3:-1] - own[4:]) / (12 * SAMPLE)
    inner, best = rates[2:-2], (np.inf, None)
    for tau in np.linspace(0.8, 1.2, 41):
        y = tau * slope + inner[:, node]
        kept = np.flatnonzero(np.abs(np.gradient(y, SAMPLE)) > 0.3)
        kept = kept[np.argsort(y[kept])]
        _, values, vectors = np.linalg.svd(np.diff(inner[kept], axis=0), full_matrices=False)
        if (least := values[-1] / np.sqrt(len(kept))) < best[0]:
            best = least, vectors[-1] * np.sign(np.cov(inner[kept] @ vectors[-1], y[kept])[0, 1])
    return best[1]


def best_of(repeats, work):
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def checked(weights, truth, allowed):
    error = float(np.median(row_errors(weights, truth)))
    if not error < allowed:
        raise SystemExit(f"The median row error is {error:.1e}, and {allowed:.0e} is allowed.")
    return error


def fit(values, rows, threads=1, **options):
    found = from_rates(values, dt=SAMPLE, receivers=range(rows), threads=threads, progress=False, **options)
    return found.weights[:rows]


def compare(record, rows, repeats):
    """The slower ways are timed on a few rows, and scaled."""
    values = record.values
    few = min(rows, 10)
    ways = {
        "Plain SVD scan": (PLAIN_ROWS, 0.02, lambda: [plain_row(values, k) for k in range(PLAIN_ROWS)]),
        'method="pikovsky"': (few, 2e-3, lambda: fit(values, few, method="pikovsky")),
        "Default": (rows, 1e-3, lambda: fit(values, rows)),
        "Default, two threads": (rows, 1e-3, lambda: fit(values, rows, threads=2)),
    }
    print("| Method | Rows timed | Seconds, scaled to 100 rows | Times faster | Median row error |")
    print("|---|---|---|---|---|")
    plain = None
    for name, (count, allowed, work) in ways.items():
        seconds, weights = best_of(repeats, work)
        error = checked(np.array(weights), record.weights[:count], allowed)
        seconds *= len(record.weights) / count
        plain = plain or seconds
        print(f"| {name} | {count} | {seconds:.3g} | {plain / seconds:.3g} | {error:.0e} |")


def growth(record, repeats):
    measured = []
    for values in (record.values[: len(record.values) // 10], record.values):
        seconds, weights = best_of(repeats, lambda values=values: fit(values, GROWTH_ROWS))
        checked(weights, record.weights[:GROWTH_ROWS], 0.01)
        tracemalloc.start()
        fit(values, GROWTH_ROWS)
        measured.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    times, memory = np.divide(measured[1], measured[0])
    print(
        f"\nAt ten times the length, {len(values)} samples: time x {times:.2g}, peak memory x {memory:.2g}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--environments", help="Not used: there is no peer.")
    parser.add_argument("--quick", action="store_true", help="A tenth of the rows, once.")
    quick = parser.parse_args().quick
    with threadpool_limits(1):
        record = chaotic()
        fit(record.values, 1)
        compare(record, *((10, 1) if quick else (100, 2)))
        growth(chaotic(duration=5000), 1 if quick else 2)


if __name__ == "__main__":
    main()
