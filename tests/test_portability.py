"""Kernels give the same results on any processor.

Run as a program, this file saves its results to an .npz file, or compares them with one from another machine:

    python tests/test_portability.py save FILE
    python tests/test_portability.py compare FILE
"""

import os
import subprocess
import sys

import numpy as np
import pytest

import symneuro as sn
from symneuro.models import hindmarsh_rose, hodgkin_huxley, hodgkin_huxley_noisy, izhikevich

# Whether a*b + c is rounded once or twice differs between processors, and these short runs magnify that.
TOLERANCE = 1e-9
CELLS = 37  # Some whole tiles and a part of one, at any width.

pytestmark = pytest.mark.slow


def on_two_threads(model, **options):
    one, two = (sn.simulate(model, threads=threads, progress=False, **options) for threads in (1, 2))
    for name in one.arrays:
        np.testing.assert_array_equal(two[name], one[name])
    return two


def times_in_a_kernel():
    """A kernel must round a step's time as NumPy does, or a stimulus could switch a step late."""
    x = sn.symbols("x")
    clock = sn.Flow("clock", equations={x: 0}, initial={x: 0}, observables={"now": sn.t})
    earlier = sn.simulate(clock, duration=0.7, dt=0.7, method="euler", record=["now"])
    run = sn.simulate(clock, duration=10, dt=0.1, sample=0.1, after=earlier)
    np.testing.assert_array_equal(run["now"], 0.7 + np.arange(101) * 0.1)


def results():
    times_in_a_kernel()
    currents = {"I": np.linspace(5, 20, CELLS)}
    starts = {"x": np.sin(np.arange(9 * 11))}
    sheet = sn.Network(hindmarsh_rose, sn.lattice(9, 11, neighbors=8), sn.Diffusive("x", 0.1), initial=starts)
    weights = np.random.default_rng(0).random((CELLS, CELLS))
    pulses = sn.Network(izhikevich, weights, sn.Pulse("spike", to="v", delay=1), parameters=currents)
    runs = {
        "cell": sn.simulate(hodgkin_huxley, duration=30, parameters={"I": 10}),
        "population": on_two_threads(hodgkin_huxley, duration=30, parameters=currents),
        "noise": on_two_threads(hodgkin_huxley_noisy, duration=10, parameters=currents, seed=1),
        "lattice": on_two_threads(sheet, duration=10),
        "adaptive": on_two_threads(sheet, duration=10, tolerance=1e-12, sample=1),
        "pulses": on_two_threads(pulses, duration=30, dt=0.1, method="euler"),
    }
    return {f"{case} {name}": run[name].values for case, run in runs.items() for name in run.arrays}


def differences(path):
    """Of each variable from the one in a file, as a fraction of its range."""
    here = results()
    with np.load(path) as there:
        assert sorted(there) == sorted(here)
        return {name: np.abs(there[name] - values).max() / np.ptp(values) for name, values in here.items()}


def test_results_are_the_same_with_no_avx_and_no_fused_multiply_add(tmp_path):
    variables = os.environ | {"NUMBA_CPU_NAME": "generic", "SYMNEURO_CACHE": str(tmp_path)}
    subprocess.run([sys.executable, __file__, "save", tmp_path / "generic.npz"], env=variables, check=True)
    found = differences(tmp_path / "generic.npz")
    assert {name: size for name, size in found.items() if not size < TOLERANCE} == {}


ON_TILES_OF = """
import sys
import symneuro.runtime.job

symneuro.runtime.job.LANES = int(sys.argv[1])

import numpy as np
import symneuro as sn
from symneuro.models import lorenz

x = sn.simulate(lorenz, duration=1, initial={"x": np.arange(1, 38)})["x"].values
np.save(sys.argv[2], x)
"""


def test_processors_with_tiles_of_two_widths_can_share_a_cache(tmp_path):
    """A cluster's nodes share a home folder, and numba advises NUMBA_CPU_NAME=generic there."""
    variables = os.environ | {"NUMBA_CPU_NAME": "generic", "SYMNEURO_CACHE": str(tmp_path)}
    for width in ("16", "8"):
        subprocess.run(
            [sys.executable, "-c", ON_TILES_OF, width, tmp_path / width], env=variables, check=True
        )
    np.testing.assert_array_equal(np.load(tmp_path / "8.npy"), np.load(tmp_path / "16.npy"))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["save", path]:
            np.savez(path, **results())
        case ["compare", path]:
            found = differences(path)
            print(*(f"{name}: {size:.1e}" for name, size in found.items()), sep="\n")
            sys.exit(not all(size < TOLERANCE for size in found.values()))
        case _:
            sys.exit(__doc__)
