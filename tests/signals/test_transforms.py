"""Filters, derivatives, embeddings and surrogates, against closed forms and SciPy."""

from math import tau

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter, savgol_filter

from symneuro import SymneuroError, SymneuroWarning
from symneuro.signals import (
    Signals,
    as_spike_trains,
    band_pass,
    delay_embed,
    differentiate,
    event_phase,
    fourier_surrogate,
    interval_surrogate,
    shift_surrogate,
    smooth,
    suggest_dimension,
    suggest_lag,
)

TIME = np.arange(0, 60, 0.01)
NOISE = np.random.default_rng(0).normal(size=len(TIME))


@pytest.mark.parametrize(("low", "high"), [(2, 8), (None, 8), (2, None)])
@pytest.mark.parametrize("frequency", [0.5, 2, 4, 8, 20])
def test_a_filter_has_butterworths_gain_and_no_delay(low, high, frequency):
    here, below, above = np.tan(np.pi * np.array([frequency, low or 0, high or 0]) / 100)
    ratio = below / here if not high else (here**2 - below * above) / (here * (above - below))
    wave = np.sin(tau * frequency * TIME)
    kept = band_pass(wave, low, high, rate=100)["0"]
    assert np.abs(kept - wave / (1 + ratio**4))[500:-500].max() < 1e-9


def test_nothing_leaks_from_one_sweep_into_the_next():
    steps = Signals(
        np.repeat([0.0, 9.0], 100)[:, None], ("V",), ("mV",), 0.01, 0.0, "s", _breaks=((100, 5.0),)
    )
    assert band_pass(steps, None, 10).values == pytest.approx(steps.values)
    slopes = differentiate(steps)
    assert (slopes.units, slopes._breaks, np.abs(slopes.values).max()) == (("mV/s",), steps._breaks, 0)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_the_fits_are_savitzky_and_golays(order):
    ours = differentiate(NOISE, order=order, window=21, dt=0.5) if order else smooth(NOISE, window=21)
    assert ours["0"] == pytest.approx(savgol_filter(NOISE, 21, 5, order, 0.5), abs=1e-9)


def test_clean_data_is_differentiated_to_order_six():
    errors = []
    for dt in (0.2, 0.1):
        time = np.arange(0, 40, dt)
        errors.append(np.abs(differentiate(np.sin(time), dt=dt)["0"] - np.cos(time))[3:-3].max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.1)


def test_a_long_window_is_still_exact_for_a_quintic():
    slopes = differentiate((TIME / 60) ** 5, window=3001, dt=0.01)["0"]
    assert slopes == pytest.approx(5 * TIME**4 / 60**5, abs=1e-12)


@pytest.mark.parametrize("level", [1e-4, 1e-2, 0.3])
def test_the_chosen_window_is_nearly_the_best(level):
    noisy, true = np.sin(TIME) + np.sin(2.7 * TIME) + level * NOISE, np.cos(TIME) + 2.7 * np.cos(2.7 * TIME)

    def error(window):
        return (differentiate(noisy, window=window, dt=0.01)["0"] - true).std()

    assert error(None) < 1.5 * min(error(int(window) | 1) for window in np.geomspace(7, 700, 25))


@given(st.integers(1, 5), st.integers(1, 7))
def test_an_embedding_holds_the_delayed_samples(dimension, lag):
    expected = [[NOISE[t + k * lag] for k in range(dimension)] for t in range(30 - (dimension - 1) * lag)]
    assert np.array_equal(delay_embed(NOISE[:30], dimension, lag), expected)


def test_the_suggested_lags():
    long_noise = np.random.default_rng(0).normal(size=200_000)
    assert suggest_lag(lfilter([1], [1, -np.exp(-1 / 20)], long_noise)) == pytest.approx(20, abs=2)
    assert suggest_lag(NOISE) == 1
    # With noise, a sine and its copy are most nearly independent a quarter of a period apart.
    noisy = np.sin(tau * np.arange(200_000) / 80.3) + 0.3 * long_noise
    assert suggest_lag(noisy, method="information") == pytest.approx(20, abs=2)


def test_the_suggested_dimensions():
    logistic, henon = [0.3], [0.1, 0.1]
    for _ in range(3000):
        logistic.append(3.99 * logistic[-1] * (1 - logistic[-1]))
        henon.append(1 - 1.4 * henon[-1] ** 2 + 0.3 * henon[-2])
    assert (suggest_dimension(logistic, 1), suggest_dimension(henon, 1)) == (1, 2)
    assert suggest_dimension(np.sin(0.02 + tau * np.arange(4000) / 50)) == 2
    with pytest.warns(SymneuroWarning, match="No dimension unfolds"):
        suggest_dimension(NOISE[:1000])


@given(st.integers(2, 6), st.integers(0, 1000))
def test_shifts_keep_every_two_channels_apart(count, seed):
    shifted = shift_surrogate(np.tile(np.arange(60.0), (count, 1)).T, min_shift=1, dt=0.1, seed=seed).values
    assert (np.diff(shifted, axis=0) % 60 == 1).all()
    assert shifted[0, 0] == 0
    assert np.diff(np.r_[np.sort(shifted[0]), 60]).min() >= 10


def test_shifted_trains_keep_their_intervals_round_the_circle():
    trains = as_spike_trains([[1, 2, 4.5], [1, 2, 4.5], []], interval=(0, 10))
    shifted = shift_surrogate(trains, min_shift=3, seed=1)
    assert list(shifted[0]) == [1, 2, 4.5] != list(shifted[1])
    assert sorted(np.diff(np.r_[shifted[1], shifted[1][0] + 10])) == pytest.approx([1, 2.5, 6.5])


def test_a_shifted_phase_has_no_jump():
    events = np.cumsum(np.random.default_rng(0).uniform(0.8, 1.2, (2, 100)), axis=1)
    phases = event_phase(list(events))
    speeds, shifted = np.diff(phases["1"]), np.diff(shift_surrogate(phases, seed=0)["1"])
    assert speeds.min() - 1e-9 <= shifted.min() <= shifted.max() <= speeds.max() + 1e-9
    assert abs(np.corrcoef(speeds, shifted)[0, 1]) < 0.4


@given(st.lists(st.integers(0, 1000), max_size=20, unique=True), st.integers(0, 1000))
def test_shuffling_keeps_the_intervals_and_the_ends(times, seed):
    shuffled, times = interval_surrogate([times], seed=seed)[0], sorted(times)
    assert sorted(np.diff(shuffled)) == sorted(np.diff(times))
    assert list(shuffled[:1]) == times[:1]


def test_shuffling_loses_the_order_of_the_intervals():
    intervals = np.diff(interval_surrogate(np.cumsum(np.arange(1.0, 500)), seed=0)[0])
    assert abs(np.corrcoef(intervals[1:], intervals[:-1])[0, 1]) < 0.2


def test_a_fourier_surrogate_keeps_values_and_spectrum_and_loses_the_arrow_of_time():
    ramps = (np.arange(2048) / 37.3) % 1 + 0.05 * NOISE[:2048]

    def misfit(surrogate):
        ours, theirs = (np.abs(np.fft.rfft(one))[1:] for one in (surrogate, ramps))
        return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)

    refined, plain = (fourier_surrogate(ramps, iterations=rounds, seed=0)["0"] for rounds in (100, 0))
    assert np.array_equal(np.sort(refined), np.sort(ramps))
    assert misfit(refined) < 0.05 < misfit(plain) < 0.5
    assert abs(np.mean(np.diff(refined) ** 3)) < abs(np.mean(np.diff(ramps) ** 3)) / 3
    assert np.array_equal(refined, fourier_surrogate(ramps, seed=0)["0"])


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("band is empty", lambda: band_pass(NOISE, 8, 2, rate=100)),
        ("band is empty", lambda: band_pass(NOISE, None, None)),
        ("Give the sampling rate", lambda: band_pass(NOISE, 2, 8)),
        ("less than one cycle", lambda: band_pass(NOISE, 0.001, 8, rate=100)),
        ("must be odd", lambda: differentiate(NOISE, window=8)),
        ("There are 5 samples", lambda: differentiate(NOISE[:5])),
        ("spans 21 samples", lambda: delay_embed(NOISE[:20], 3, 10)),
        ("lag must be a whole", lambda: delay_embed(NOISE, 3, 0.5)),
        ("one channel", lambda: suggest_lag(np.eye(3))),
        ("is constant", lambda: suggest_dimension(np.ones(500))),
        ("too few", lambda: suggest_dimension(NOISE[:20])),
        ("only one", lambda: shift_surrogate(NOISE)),
        ("min_shift below", lambda: shift_surrogate(np.eye(4), min_shift=2)),
        ("seed must be", lambda: fourier_surrogate(NOISE, seed=-1)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(message, call):
    with pytest.raises(SymneuroError, match=message):
        call()
