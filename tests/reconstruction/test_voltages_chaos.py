"""The voltage form on Pikovsky's random networks."""

import re

import numpy as np
import pytest
from scipy.special import expit

from symneuro.errors import SymneuroWarning
from symneuro.reconstruction import from_voltages
from tests.reconstruction.rate_networks import LEAST_EXPONENT, SAMPLE, chaotic, simulated
from tests.reconstruction.voltage_networks import frozen, wholly_chaotic

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def record():
    found = wholly_chaotic()
    assert found.exponent > LEAST_EXPONENT and found.values.shape == (25001, 100)
    return found


def fitted(values, every=1):
    return from_voltages(values[::every], dt=every * SAMPLE, threads=1, progress=False)


def scaled_truth(record, samples=None):
    """The weights that go with gains which rise by 1 from the lowest tenth to the highest."""
    rates = np.sort(record.alpha * expit(record.values[:samples] + record.rho), axis=0)
    count = len(rates) // 10
    return record.weights * (rates[-count:].mean(axis=0) - rates[:count].mean(axis=0))


def assert_calibrated(found, record, samples=None):
    """The errors in standard errors have an rms near 1, for absent links, true ones and time constants."""
    scores = (found.weights - scaled_truth(record, samples)) / found.errors
    time_scores = (found.time_constants - record.tau) / found.time_constant_errors
    for group in (scores[record.weights == 0], scores[record.weights != 0], time_scores):
        assert 0.5 < np.sqrt(np.mean(group**2)) < 1.5


@pytest.mark.parametrize(("noise", "bound"), [(0, 0.01), (0.01, 0.04)])
def test_a_chaotic_network_of_a_hundred_nodes(record, noise, bound):
    found = fitted(record.noisy(noise))
    score = found.score(record.weights)
    assert score.unknown_weights == 0 and (score.factors > 0).all()
    assert score.median_error < score.max_error < bound
    np.testing.assert_allclose(found.time_constants, record.tau, rtol=bound / 4)
    assert_calibrated(found, record)


@pytest.mark.parametrize(("duration", "noise", "every"), [(250, 0, 1), (500, 0.03, 1), (250, 0.01, 4)])
def test_short_noisy_and_coarse_records_have_honest_errors(record, duration, noise, every):
    samples = round(duration / SAMPLE)
    found = fitted(record.noisy(noise)[:samples], every)
    assert found.score(record.weights).median_error < 0.1
    assert_calibrated(found, record, samples)


@pytest.mark.parametrize("duration", [40, 100])
def test_a_record_that_is_too_short_gives_nothing(record, duration):
    with pytest.warns(SymneuroWarning, match="too few samples|too short"):
        assert np.isnan(fitted(record.values[: round(duration / SAMPLE)]).weights).all()


def test_rates_are_not_taken_for_voltages():
    with pytest.warns(SymneuroWarning, match="not rates"):
        assert np.isnan(fitted(chaotic().values[:10000]).weights).all()


def test_an_unrecorded_node_costs_the_rows_that_it_drives_hard(record):
    with pytest.warns(SymneuroWarning) as caught:
        found = fitted(record.values[:10000, 1:])
    assert "does not describe" in str(caught[0].message)
    hidden, lost = np.abs(record.weights[1:, 0]), np.isnan(found.time_constants)
    assert lost[hidden > 5].all() and not lost[hidden == 0].any()
    assert found.score(record.weights[1:, 1:]).median_error < 0.01


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_network_with_frozen_nodes_is_called_collapsed(noise):
    run = simulated(0, duration=400, regime="voltage")
    assert frozen(run).sum() > 20
    with pytest.warns(SymneuroWarning) as caught:
        found = fitted(run.noisy(noise))
    assert any("collapsed" in str(one.message) for one in caught)
    assert not found.score(run.weights).max_error > 0.1


def test_networks_that_are_not_chaotic_give_nothing():
    runs = (simulated(seed, nodes=40, duration=400, regime="voltage") for seed in range(8))
    regular = [run for run in runs if run.exponent < 0.01]
    assert len(regular) > 5
    for run in regular:
        with pytest.warns(SymneuroWarning):
            found = fitted(run.noisy(0.01))
        assert np.isnan(found.weights).all(), run.seed
        assert re.search("collapsed|periodic|flat", found.cautions[0])
