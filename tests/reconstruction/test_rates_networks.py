"""Rates of the paper's random networks, against the weights that they were simulated with."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import symneuro as sn
from symneuro.errors import SymneuroWarning
from symneuro.models import hindmarsh_rose
from symneuro.reconstruction import from_rates
from tests.reconstruction.rate_networks import LEAST_EXPONENT, SAMPLE, chaotic, row_errors, simulated

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def network():
    record = chaotic()
    assert record.values.shape == (25_001, 100)
    assert record.exponent > LEAST_EXPONENT
    assert np.linalg.cond(record.values - record.values.mean(axis=0)) < 200
    return record


@pytest.fixture(scope="module")
def from_noisy(network):
    return from_rates(network.noisy(0.01), dt=SAMPLE)


def test_the_papers_method_on_clean_data(network):
    found = from_rates(network.values, dt=SAMPLE, method="pikovsky", receivers=range(20))
    assert np.median(row_errors(found.weights, network.weights)[:20]) < 2e-3
    assert_allclose(found.time_constants[:20], network.tau[:20], atol=2e-3)
    assert np.median(found.thresholds) == pytest.approx(0.3, rel=0.1)


def test_the_default_on_clean_data(network):
    found = from_rates(network.values, dt=SAMPLE)
    errors = row_errors(found.weights, network.weights)
    assert np.median(errors) < 1e-3
    assert 0.4 < np.median(errors / found.row_errors) < 1.25
    assert_allclose(found.time_constants, network.tau, atol=1e-3)
    inputs = found.gain_inputs * np.linalg.norm(network.weights, axis=1, keepdims=True)
    assert_allclose(
        found.gain_outputs, network.alpha[:, None] * expit(inputs + network.rho[:, None]), atol=0.01
    )
    assert not (found.corrected("holm").p_values[network.weights == 0] < 0.05).any()


def test_the_default_with_one_percent_noise(network, from_noisy):
    assert np.median(row_errors(from_noisy.weights, network.weights)) < 0.02


def test_standard_errors_are_the_size_of_the_true_ones(network, from_noisy):
    ratios = row_errors(from_noisy.weights, network.weights) / from_noisy.row_errors
    assert 0.8 < np.median(ratios) < 1.25
    assert ratios.max() < 2
    truth = network.weights / np.linalg.norm(network.weights, axis=1, keepdims=True)
    assert 0.8 < np.std((from_noisy.weights - truth) / from_noisy.errors) < 1.25
    assert 0.7 < np.std((from_noisy.time_constants - network.tau) / from_noisy.time_constant_errors) < 1.4


def test_absent_links_have_uniform_p_values(network, from_noisy):
    p_values = from_noisy.p_values[network.weights == 0]
    for level in (0.01, 0.05, 0.5):
        assert np.mean(p_values < level) == pytest.approx(level, rel=0.3)


def test_threads_change_nothing(network):
    one, two = (from_rates(network.values[:10_000], receivers=range(4), threads=count) for count in (1, 2))
    assert_array_equal(one.weights, two.weights)
    assert np.isfinite(one.weights[:4]).all()


def test_time_constants_that_differ_ninefold():
    record = chaotic(spread=0.8)
    found = from_rates(record.noisy(0.01), dt=SAMPLE, receivers=range(20))
    assert record.tau[:20].max() > 4 * record.tau[:20].min()
    assert_allclose(found.time_constants[:20], record.tau[:20], rtol=0.02)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_networks_that_are_not_chaotic_give_nan(network, noise):
    regular = [one for one in map(simulated, range(4)) if one.exponent < LEAST_EXPONENT]
    assert regular
    for record in regular:
        with pytest.warns(SymneuroWarning, match="periodic|collapsed|flat|Fewer than two"):
            assert np.isnan(from_rates(record.noisy(noise), dt=SAMPLE).weights).all()


def test_a_short_noisy_record_gives_nan_or_large_errors(network):
    with pytest.warns(SymneuroWarning, match="does not determine|does not describe"):
        found = from_rates(network.noisy(0.01)[:5000], dt=SAMPLE, receivers=range(20))
    ratios = row_errors(found.weights, network.weights) / found.row_errors
    assert np.nanmax(ratios) < 2.5


@pytest.mark.parametrize("method", ["single_index", "pikovsky"])
def test_spiking_voltages_give_nan(method):
    currents = {"I": np.linspace(2.9, 3.3, 5)}
    run = sn.simulate(hindmarsh_rose, 1500, sample=0.1, parameters=currents, record=["x"])
    with pytest.warns(SymneuroWarning, match="does not describe|no minimum"):
        assert np.isnan(from_rates(run, method=method).weights).all()


def test_almost_silent_nodes_do_not_swamp_the_rows():
    record = chaotic(nodes=30, duration=600)
    spreads = record.values.std(axis=0)
    assert np.sum(spreads < 1e-3 * spreads.max()) > 3
    with warnings.catch_warnings(action="ignore", category=SymneuroWarning):
        found = from_rates(record.noisy(1e-4), dt=SAMPLE)
    assert any("vary too little" in caution for caution in found.cautions)
    rows = np.isfinite(found.time_constants)
    truth = np.where(np.isfinite(found.weights), record.weights, 0)[rows]
    assert rows.sum() > 15
    assert row_errors(np.nan_to_num(found.weights[rows]), truth).max() < 0.2
