"""Clusters, against how the signals were made and against the cycles that simulated cells complete."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import symneuro as sn
from symneuro.errors import SymneuroWarning
from symneuro.models import fitzhugh_nagumo, izhikevich, rossler, van_der_pol
from symneuro.studies import aguirre_2017_population as population
from symneuro.synchronization import find_clusters, mssa

TIME = np.arange(3000)[:, None]
SHAPES = {
    "sawtooth": lambda phase: phase % (2 * np.pi),
    "square": lambda phase: np.tanh(5 * np.sin(phase)),
    "spike": lambda phase: np.exp(8 * np.cos(phase)),
}
DRIFT_IS_NO_FAULT = pytest.mark.filterwarnings("ignore:The record is too short")


def partition(found):
    return " ".join("".join(str(found.names.index(name) + 1) for name in one) for one in found.clusters)


def noisy(values, level):
    return values / values.std(axis=0) + np.random.default_rng(1).normal(0, level, values.shape)


@pytest.mark.parametrize("shape", SHAPES)
def test_waves_as_weak_as_their_noise_are_grouped_at_any_lag(shape):
    periods = np.array([30, 31, 30, 15, 31, 30])
    found = find_clusters(noisy(SHAPES[shape](2 * np.pi * TIME / periods + np.arange(6)), 1), modes=4)
    assert partition(found) == "136 25 4"
    assert_allclose(found.frequencies, [1 / 30, 1 / 31, 1 / 15], rtol=3e-3)


def test_unlike_waveforms_with_one_wandering_phase_are_one_cluster():
    phases = np.cumsum(np.random.default_rng(0).normal(0.2, 0.05, (3000, 2)), axis=0)
    waves = np.hstack([shape(phases) for shape in SHAPES.values()])
    assert partition(find_clusters(noisy(waves, 0.5), modes=4)) == "135 246"


def test_a_shared_trend_links_nothing():
    waves = np.sin(TIME * [0.2, 0.22, 0.2]) + TIME / 10
    assert partition(find_clusters(noisy(waves, 0.001), modes=2)) == "13 2"


def test_more_rhythms_than_modes_and_pure_noise_stay_apart():
    waves = np.hstack([np.sin(TIME * np.linspace(0.3, 0.5, 25)), np.zeros((3000, 5))])
    found = find_clusters(waves + np.random.default_rng(0).normal(0, 0.1, waves.shape), modes=2)
    assert len(found.clusters) == 30
    assert np.isnan(found.frequencies).tolist() == [False] * 25 + [True] * 5


def test_the_similarity_of_detuned_sines_is_the_sinc_of_their_drift():
    found = find_clusters(np.sin(2 * np.pi * TIME * [0.1, 0.1 + 0.5 / 3000]))
    assert found.similarity[0, 1] == pytest.approx(np.sinc(0.5), abs=0.01)


@pytest.mark.parametrize(("samples", "cause"), [(200, "only 20 cycles"), (3000, "drift apart by 0.2")])
def test_a_record_too_short_for_the_detuning_gets_a_warning(samples, cause):
    with pytest.warns(SymneuroWarning, match=f"too short.*{cause}"):
        find_clusters(np.sin(2 * np.pi * TIME[:samples] * [0.1, 0.1 + 0.22 / 3000]))


def test_a_wandering_baseline_gets_a_warning():
    wander = np.random.default_rng(0).normal(0, 0.5, (3000, 2)).cumsum(axis=0)
    with pytest.warns(SymneuroWarning, match="slow changes.*band_pass"):
        find_clusters(np.sin(TIME / 5) + wander, modes=2)


def chain(coupling, duration):
    cells = sn.Network(fitzhugh_nagumo, sn.chain(5), sn.Diffusive("x", coupling))
    return sn.simulate(cells, duration, transient=50, sample=0.7, parameters={"c": np.linspace(3, 3.8, 5)})


@pytest.mark.slow
@DRIFT_IS_NO_FAULT
def test_the_fitzhugh_nagumo_chain_locks_step_by_step():
    steps = {0: "1 2 3 4 5", 0.005: "1 2 3 4 5", 0.015: "12 3 4 5", 0.03: "123 45", 0.04: "123 45"}
    steps |= {0.055: "1234 5", 0.065: "12345", 0.2: "12345"}
    assert {one: partition(find_clusters(chain(one, 2000), columns="x")) for one in steps} == steps


@pytest.mark.slow
@pytest.mark.parametrize("rotation", ["pairwise", "svd"])
def test_the_rotated_spectrum_of_the_chain(rotation):
    found = mssa(chain(0.04, 400), 31, columns="x", rotation=rotation)
    assert_allclose(found.variances[:6], [0.230, 0.230, 0.155, 0.154, 0.053, 0.053], atol=0.003)


@pytest.mark.slow
@DRIFT_IS_NO_FAULT
@pytest.mark.parametrize(
    ("model", "regime", "state", "strength", "parameters", "duration"),
    [
        (van_der_pol, "relaxation", "x", 0.3, {"omega": [1, 1.02, 1.2, 1.22, 1.5]}, 1500),
        (rossler, "phase_coherent", "x", 0.1, {"omega": [0.95, 0.96, 1.02, 1.03, 1.08]}, 1500),
        (izhikevich, "chattering", "v", 0.1, {"I": [10, 10.2, 13, 13.2, 17]}, 6000),
    ],
    ids=["van_der_pol", "rossler", "izhikevich"],
)
def test_other_models_cluster_as_they_are_wired(model, regime, state, strength, parameters, duration):
    weights = np.zeros((5, 5))
    weights[[0, 1, 2, 3], [1, 0, 3, 2]] = 1
    for coupling, expected in ((0, "1 2 3 4 5"), (strength, "12 34 5")):
        cells = sn.Network(model, weights, sn.Diffusive(state, coupling))
        options = {"transient": 500, "sample": duration / 6000, "regime": regime, "parameters": parameters}
        values = sn.simulate(cells, duration, **options)[state].values
        assert partition(find_clusters(noisy(values, 0.5), modes=4)) == expected


@pytest.mark.slow
def test_a_thousand_izhikevich_cells_gain_one_large_mode():
    cortex = population.network()
    weak, strong = (
        population.spectrum_of(population.raster_of(population.simulated(cortex, gain)), 10).variances
        for gain in (0.4, 0.5)
    )
    assert weak[0] < 0.03
    assert 0.23 < strong[0] < 0.30
    assert 0.04 < strong[1] < 0.065


def test_rows_of_nodes_are_printed_as_ranges():
    waves = np.sin(np.arange(2000)[:, None] * [0.3, 0.3, 0.3, 0.4, 0.3] + np.arange(5))
    assert "v[0..2], v[4]" in repr(find_clusters({"v": waves}, progress=False))
    assert "All 3 channels form one cluster" in repr(find_clusters(waves[:, :3]))
