"""M-SSA, against its definition and a case with a closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from symneuro.errors import SymneuroError, SymneuroWarning
from symneuro.synchronization import mssa

SOLVERS = ["dense", "gram", "lanczos"]
SINES = np.sin(2 * np.pi * np.arange(600)[:, None] / [10, 10, 12, 15] + [0, 1, 0, 2])
NOISY = SINES * [1, 2, 3, 4] + np.random.default_rng(0).normal(0, 0.5, SINES.shape)


@pytest.mark.parametrize("rotation", ["pairwise", "svd"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_sines_fall_into_their_own_pairs(solver, rotation):
    found = mssa(SINES, 60, 6, solver=solver, rotation=rotation, dt=0.5)
    assert_allclose(found.variances, [0.25, 0.25, 0.125, 0.125, 0.125, 0.125], atol=2e-3)
    order = np.argsort(-found.frequencies)
    assert_allclose(found.frequencies[order], np.repeat([2 / 10, 2 / 12, 2 / 15], 2), rtol=1e-3)
    parts = np.repeat([[0.5, 0.5, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], 2, axis=0)
    assert_allclose(found.participation.T[order], parts, atol=2e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(20, 150), st.integers(1, 6), st.integers(1, 10), st.sampled_from(SOLVERS))
def test_every_solver_gives_the_svd_of_the_trajectory_matrix(samples, channels, window, solver):
    values = np.random.default_rng(samples).normal(3, np.arange(1, channels + 1), (samples, channels))
    centred = values - values.mean(axis=0)
    matrix = np.array([centred[t : t + window].T.ravel() for t in range(samples - window + 1)])
    _, singular, vectors = np.linalg.svd(matrix, full_matrices=False)
    found = mssa(values, window, 4, standardize=False, rotation=None, solver=solver)
    assert_allclose(found.variances, singular[:4] ** 2 / np.sum(singular**2), rtol=1e-10)
    assert_allclose(np.abs(found.patterns.reshape(-1, matrix.shape[1])), np.abs(vectors[:4]), atol=1e-7)


def test_the_rotations_agree_and_keep_the_sum():
    pairwise, by_svd = (mssa(NOISY, 20, 6, rotation=name) for name in ("pairwise", "svd"))
    assert_allclose(pairwise.variances, by_svd.variances, atol=1e-4)
    assert_allclose(pairwise.participation, by_svd.participation, atol=2e-3)
    assert pairwise.participation.var() > mssa(NOISY, 20, 6, rotation=None).participation.var()
    assert pairwise.variances.sum() == pytest.approx(pairwise.unrotated.sum())


def test_the_rotations_agree_on_more_channels_than_the_blocks_have_entries():
    values = np.tile(SINES, 5) + np.random.default_rng(0).normal(0, 0.5, (600, 20))
    pairwise, by_svd = (mssa(values, 1, 3, rotation=name) for name in ("pairwise", "svd"))
    assert_allclose(pairwise.participation, by_svd.participation, atol=1e-4)


@pytest.mark.parametrize("standardize", [True, False])
def test_all_the_modes_add_up_to_the_signals(standardize):
    found = mssa(NOISY, 2, standardize=standardize)
    assert_allclose(found.reconstruct().values, NOISY - NOISY.mean(axis=0), atol=1e-10)


def test_a_pair_reconstructs_its_channels_and_a_template_is_one_pair():
    found = mssa(SINES, 60)
    assert_allclose(found.reconstruct([0, 1]).values, SINES * [1, 1, 0, 0], atol=0.01)
    assert_allclose(found.template("2").variances, [0.5, 0.5], atol=2e-3)
    with pytest.raises(SymneuroError, match="from 0 to 5"):
        found.reconstruct(6)


def test_the_default_window_is_two_slow_periods_whatever_the_scale_or_drift():
    assert mssa(NOISY * 1e200, modes=2).window == 30
    assert mssa(NOISY + np.linspace(0, 100, 600)[:, None], modes=2).window == 30


def test_a_constant_channel_is_set_aside_by_name():
    with pytest.warns(SymneuroWarning, match="set aside: 'flat'"):
        found = mssa({"flat": np.full(600, 0.1), "wave": SINES[:, 0]})
    assert (found.names, found.set_aside) == (("wave",), ("flat",))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"V": SINES[:, 0]}, {"window": 601}, "longer than the record of 'V', which has 600"),
        ({"V": [0, 1, np.nan, 1, 0]}, {}, "'V' is nan at sample 2"),
        (np.ones((50, 2)), {}, "Every channel is constant"),
        (SINES, {"window": 2.5}, "whole number"),
        (SINES, {"modes": 201}, "At most 200"),
        (SINES, {"solver": "graam"}, "Did you mean 'gram'"),
        (np.tile(SINES, 20), {"solver": "dense", "window": 200}, "16000 rows"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(SymneuroError, match=message):
        mssa(data, **options)
