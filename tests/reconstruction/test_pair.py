"""Coupling functions of a pair, against the equations that made the phases and against damoco."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import odeint
from scipy.special import ive

import symneuro as sn
from symneuro.reconstruction import CouplingFunction, coupling_functions
from symneuro.reconstruction.pairs.direction import directionalities
from symneuro.signals import as_spike_trains

TIME = np.arange(0, 1200, 0.1)
GRID = np.arange(40) * 2 * np.pi / 40
FAST = 1.618


def response(own):
    return 0.3 + np.sin(own) - 0.4 * np.cos(2 * own)


def forcing(other):
    return 0.02 + 0.06 * np.cos(other) + 0.02 * np.sin(2 * other)


def pull(own, other):
    return 0.02 * np.sin(other - own)


@pytest.fixture(scope="module")
def data():
    def speeds(phases, _):
        return [1 + pull(*phases), FAST + response(phases[1]) * forcing(phases[0])]

    first, second = odeint(speeds, [0, 1], TIME, rtol=1e-12, atol=1e-10).T
    return {"time": TIME, "a": first, "b": second}


@pytest.fixture(scope="module")
def pair(data):
    return coupling_functions(data)


def series(function, order=3, **fields):
    phases = np.arange(2 * order + 1) * 2 * np.pi / (2 * order + 1)
    values = 1 + function(phases[:, None], phases) + np.zeros((len(phases),) * 2)
    table = np.fft.fftshift(np.fft.fft2(values)) / values.size
    return CouplingFunction(**{"receiver": "a", "sender": "b", "coefficients": table, **fields})


def noisy(coupling, seed, noise=(0.05, 0.05)):
    """The first phase is free, and the speed of the second depends on it alone."""
    walks = np.random.default_rng(seed).normal(0, np.sqrt(0.1), (2, 4000)).cumsum(axis=1)
    first = TIME[:4000] + noise[0] * walks[0]
    second = FAST * TIME[:4000] + noise[1] * walks[1] + 0.1 * coupling * np.cos(first).cumsum()
    return {"time": TIME[:4000], "a": first, "b": second}


def test_the_fourier_fit_recovers_both_equations(pair):
    expected = np.outer(response(GRID), forcing(GRID))
    # The differences of order 6 miss (0.52 rad a sample)^6 / 140 of the fastest terms, which sum to 0.05.
    assert pair["b"].frequency + pair["b"].sampled(40) == pytest.approx(FAST + expected, abs=7e-6)
    assert pair[0](GRID, 2.0) == pytest.approx(pull(GRID, 2.0), abs=1e-6)
    partial = (expected - expected.mean(axis=1, keepdims=True)).std()
    assert pair["b"].norm == pytest.approx(expected.std(), rel=1e-5)
    assert pair.weights == pytest.approx(np.array([[0, 0.02 / np.sqrt(2)], [partial, 0]]), rel=1e-5)
    back, forth = 0.02 / np.sqrt(2), partial / (FAST + 0.3 * 0.02)
    assert pair.directionality == pytest.approx((forth - back) / (forth + back), rel=1e-4)
    slope = np.sqrt(np.mean(response(GRID) ** 2) * (0.06**2 + 0.04**2) / 2)
    assert pair.derivative_directionality == pytest.approx((slope - back) / (slope + back), rel=1e-4)
    assert np.nanmax(pair.p_values) <= 0.01
    assert repr(pair).splitlines()[3].split()[:3] == ["a", "->", "b"]


def test_order_of_nodes_and_unit_of_time_do_not_matter(data, pair):
    other = coupling_functions({**data, "time": 7 + TIME / 1000}, columns=["b", "a"])
    assert other.directionality == pytest.approx(-pair.directionality)
    assert other["b"].coefficients == pytest.approx(1000 * pair["b"].coefficients, abs=1e-6)


def test_the_kernel_smooths_a_harmonic_by_a_ratio_of_bessel_functions(data, pair):
    kernel = coupling_functions(data, method="kernel", resolution=25)
    sharpness = (24 / (2 * np.pi)) ** 2
    kept = (ive(1, sharpness) / ive(0, sharpness)) ** 2
    assert kernel["a"].partial_norm == pytest.approx(kept * 0.02 / np.sqrt(2), rel=0.01)
    assert kernel["b"].similarity(pair["b"]).correlation > 0.99
    assert np.array_equal(kernel.p_values, pair.p_values, equal_nan=True)


def test_a_kernel_finer_than_the_data_gives_nan():
    short = {"time": TIME[:1000], "a": TIME[:1000], "b": FAST * TIME[:1000] + 0.1 * np.sin(TIME[:1000])}
    with pytest.warns(sn.SymneuroWarning, match="gaps on their torus"):
        assert np.isnan(coupling_functions(short, method="kernel", resolution=300, order=1).directionality)


def test_the_split_recovers_the_winfree_form(pair):
    split = pair["b"].split()
    scale = np.sqrt(np.mean(response(GRID) ** 2))
    assert split.response == pytest.approx(response(split.phases) / scale, abs=1e-4)
    assert split.forcing == pytest.approx(forcing(split.phases) * scale, abs=1e-5)
    assert split.frequency == pytest.approx(FAST, abs=1e-6)
    assert split.residual < 1e-4


def test_splits_that_cannot_be_trusted():
    with pytest.warns(sn.SymneuroWarning, match="no product"):
        assert series(pull).split().residual == pytest.approx(np.sqrt(0.5))
    flat = series(lambda _, other: np.cos(other)).split()
    assert flat.forcing == pytest.approx(np.cos(flat.phases))
    assert flat.frequency == pytest.approx(1)
    with pytest.warns(sn.SymneuroWarning, match="not detected"):
        series(lambda _, other: np.cos(other), p_value=0.4).split()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0, 6), st.floats(0.1, 10))
def test_similarity(lag, size):
    found = series(pull).similarity(series(lambda own, other: size * pull(own, other + lag), order=1))
    assert found.correlation == pytest.approx(np.cos(lag), abs=1e-9)
    assert found.difference == pytest.approx(abs(1 - size * np.exp(1j * lag)) / (1 + size), abs=1e-9)


def test_no_index_without_coupling():
    with pytest.warns(sn.SymneuroWarning, match="No coupling is detected"):
        pair = coupling_functions(noisy(0, seed=0))
    assert np.isnan([pair.directionality, pair.derivative_directionality]).all()
    assert np.isfinite(pair.weights).all()


def test_a_noisy_driver_does_not_turn_the_index_round():
    data = noisy(0.02, seed=0, noise=(0.1, 0.01))
    with pytest.warns(sn.SymneuroWarning, match="Only 'a' -> 'b' is detected"):
        pair = coupling_functions(data, order=4)
    assert pair["a"].partial_norm > pair["b"].partial_norm
    assert np.isnan(pair.directionality)


def test_two_detected_links_are_not_ranked_by_their_noise():
    def tables(noise):
        weak = series(lambda own, other: pull(own, other) + noise * np.cos(other + 2 * own), detected=True)
        return weak, series(lambda own, other: 2 * pull(own, other), detected=True)

    halves = np.array([[one.coefficients for one in tables(noise)] for noise in (0.2, 0)])
    cautions = []
    assert np.isnan(directionalities(*tables(0.1), halves, cautions)).all()
    assert "Noise in the norms" in cautions[0]
    assert directionalities(*tables(0), halves, []) == pytest.approx((1 / 3, 1 / 3))


@pytest.mark.parametrize("method", ["fourier", "kernel"])
@pytest.mark.parametrize(
    ("flaw", "cause"), [("locked", "synchronized"), ("flat", "it is flat"), ("slow", "too few cycles")]
)
def test_data_that_cannot_tell(flaw, cause, method):
    time = TIME[:3000]
    other = {"locked": 2 * time + 0.1 * np.sin(time), "flat": 0 * time, "slow": 0.17 * time}[flaw]
    with pytest.warns(sn.SymneuroWarning, match=cause):
        pair = coupling_functions({"time": time, "a": time, "b": other}, method=method)
    assert np.isnan([pair.directionality, pair[0].norm, pair[1](0, 0), pair[1].p_value]).all()
    with pytest.warns(sn.SymneuroWarning, match="nothing to split"):
        assert np.isnan(pair[0].split().residual)


def test_events_give_the_direction_but_no_response_curve():
    data = noisy(0.1, seed=0)
    trains = {
        name: np.interp(np.arange(7, data[name][-1], 2 * np.pi), data[name], data["time"]) for name in "ab"
    }
    pair = coupling_functions(as_spike_trains(trains), order=1)
    assert pair.directionality > 0
    with pytest.warns(sn.SymneuroWarning, match="only once a cycle"):
        pair["b"].split()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "kernal"}, "Did you mean 'kernel'"),
        ({"resolution": 30}, "belongs to the kernel"),
        ({"method": "kernel", "resolution": 10**6}, "at most"),
        ({"surrogates": 0}, "at least 39"),
        ({"order": 0}, "order"),
        ({"columns": "a"}, "for two nodes"),
    ],
)
def test_mistakes(data, options, message):
    with pytest.raises(sn.SymneuroError, match=message):
        coupling_functions(data, **options)


def test_mistakes_with_a_result(pair):
    for mistake in (
        lambda: pair["c"],
        lambda: pair[0](GRID, GRID[1:]),
        lambda: pair[0].sampled(10**6),
        lambda: pair[0].similarity(pair),
    ):
        with pytest.raises(sn.SymneuroError):
            mistake()


@pytest.mark.slow
def test_plots(pair):
    from matplotlib import pyplot

    split = pair["b"].split()
    with pytest.warns(sn.SymneuroWarning):
        locked = coupling_functions({"time": TIME, "$a_": TIME, "$b_": TIME + 1})
    figures = [pair.plot(), split.plot(), locked.plot()]
    assert figures[0].axes[0].get_title().startswith("a → b, p = ")
    assert figures[1].axes[0].lines[-1].get_ydata()[:-1] == pytest.approx(split.response)
    assert figures[2].axes[0].texts[0].get_text() == "The data cannot tell."
    for figure in figures:
        figure.canvas.draw()
        pyplot.close(figure)


@pytest.mark.slow
def test_against_damoco(data, pair):
    damoco = pytest.importorskip("damoco")
    # It gets the exact velocities, because its own filter damps the fast terms by 2 %.
    first, second = data["a"], data["b"]
    speeds = [1 + pull(first, second), FAST + response(second) * forcing(first)]
    tables = damoco.co_fcplfct2(first, second, *speeds, 3)[:2]
    for ours, theirs in zip(pair, tables, strict=True):
        assert ours.coefficients == pytest.approx(theirs, abs=1e-6)
    assert pair.derivative_directionality == pytest.approx(damoco.co_dirpar(*tables), abs=1e-4)

    kernel = coupling_functions(data, method="kernel", resolution=26)["b"]
    theirs = damoco.co_kcplfct1(second, first, speeds[1], 26)
    assert kernel.frequency + kernel.sampled(25) == pytest.approx(theirs[:-1, :-1], abs=5e-4)
    closed = [np.pad(one.sampled(40), (0, 1), mode="wrap") for one in pair]
    assert astuple(pair[0].similarity(pair[1])) == pytest.approx(damoco.co_cor_diff(*closed), abs=1e-2)
