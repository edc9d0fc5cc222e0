"""Networks from phases whose velocities are known in closed form, and data that cannot tell."""

import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from symneuro import SymneuroError, SymneuroWarning
from symneuro.reconstruction import from_phases
from symneuro.reconstruction.phases.additive import AdditiveModel
from symneuro.reconstruction.phases.fourier import fit_series, harmonics_of, partial_norm

DT = 0.1
TIME = np.arange(0, 500, DT)
METHODS = ["pairwise", "triplet", "additive"]
reconstruct = partial(from_phases, dt=DT, order=2, threads=1, progress=False)


def wandering(frequency, seed):
    steps = np.random.default_rng(seed).normal(0, 0.1 * math.sqrt(DT), len(TIME))
    return frequency * TIME + steps.cumsum()


def driven(frequency, sender):
    """A phase whose velocity is frequency + 0.1 cos(sender)."""
    return frequency * TIME + 0.1 * DT * (np.cos(sender).cumsum() - np.cos(sender) / 2)


@pytest.fixture(scope="module")
def chain():
    """a drives b, and c is alone."""
    a = wandering(1, 0)
    return {"a": a, "b": driven(1.618, a), "c": wandering(2.29, 1)}


@pytest.mark.parametrize("count", [2, 3])
def test_the_series_is_the_least_squares_solution(count):
    random = np.random.default_rng(0)
    phases, velocities = random.vonmises(1, 1, (700, count)), random.normal(size=(700, 2))
    waves = np.exp(1j * phases @ (np.indices((5,) * count).reshape(count, -1) - 2))
    expected = np.linalg.lstsq(waves, velocities)[0].T
    assert fit_series(phases, velocities, 2).coefficients.reshape(2, -1) == pytest.approx(expected, abs=1e-9)
    assert fit_series(phases, velocities, 1).moments.ravel() == pytest.approx(waves.mean(axis=0))


@settings(max_examples=10, derandomize=True, deadline=None)
@given(order=st.integers(1, 4), seed=st.integers(0, 999))
def test_an_additive_fit_of_one_sender_is_the_series_of_the_pair(order, seed):
    random = np.random.default_rng(seed)
    phases, velocity = random.vonmises(2, 0.5, (1100, 2)), random.normal(size=1100)
    model = AdditiveModel(harmonics_of(phases, 2 * order), 1, [0])
    expected = partial_norm(fit_series(phases, velocity[:, None], order).coefficients[0], 1, 0)
    assert model.norms(model.fitted(velocity)) == pytest.approx([expected])


@pytest.mark.parametrize("method", METHODS)
def test_a_weight_is_the_root_mean_square_of_the_coupling(chain, method):
    result = reconstruct(chain, method=method)
    assert result.method == f"phases, {method}"
    assert result.weights[1] == pytest.approx(
        [0.1 / math.sqrt(2), 0, 0], abs=0.01 if method == "pairwise" else 1e-3
    )
    assert result.frequencies == pytest.approx([1, 1.618, 2.29], abs=0.015)
    assert result.p_values[1, 0] == 0.001


@pytest.mark.parametrize("method", METHODS)
def test_time_scale_and_the_order_of_nodes_change_nothing(chain, method):
    plain = reconstruct(chain, method=method)
    other = reconstruct({name: chain[name] for name in "cab"}, method=method, dt=DT / 1e4, threads=2)
    places = np.ix_([2, 0, 1], [2, 0, 1])
    assert other.weights / 1e4 == pytest.approx(plain.weights[places], rel=1e-5)
    assert other.frequencies / 1e4 == pytest.approx(plain.frequencies[[2, 0, 1]], rel=1e-3)
    np.testing.assert_array_equal(other.p_values, plain.p_values[places])


def test_the_default_method_suits_the_record(chain):
    short = {name: values[:1100] for name, values in chain.items()}
    assert reconstruct(chain, surrogates=0).method == "phases, additive"
    assert reconstruct(short, order=3, surrogates=0).method == "phases, pairwise"
    assert reconstruct(chain, columns=["a", "b"]).method == "phases, pairwise"
    assert reconstruct(chain, surrogates=0).p_values is None


def test_a_correction_says_when_the_surrogates_are_too_few(chain):
    coarse, fine = reconstruct(chain, surrogates=99), reconstruct(chain, surrogates=120)
    for ask in (partial(coarse.corrected, "holm"), partial(coarse.corrected, "fdr"), coarse.links):
        with pytest.warns(SymneuroWarning, match="too coarse for 6 tests.*at least 120"):
            ask()
    assert "too coarse" in " ".join(repr(coarse).split())
    assert list(fine.corrected("holm").graph().edges) == [("a", "b")]


def unknown_links(result):
    return {result.nodes[j] + result.nodes[i] for i, j in np.argwhere(np.isnan(result.weights))}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("ratio", "named"), [(1, "1:1"), (0.5, "2:1")])
def test_synchronized_senders_leave_the_rest_estimated(chain, method, ratio, named):
    data = chain | {"d": ratio * chain["c"] + 0.3 + 0.05 * np.sin(0.77 * TIME)}
    with pytest.warns(SymneuroWarning) as caught:
        result = reconstruct(data, method=method, surrogates=9)
    synchronized, twins = (str(one.message) for one in caught)
    assert f"'c' and 'd' ({named}" in synchronized
    assert "twin senders 'c', 'd'" in twins
    assert unknown_links(result) == {"cd", "dc", "ca", "cb", "da", "db"}
    assert np.isnan(result.p_values[:, 2:]).all()
    assert list(np.isnan(result.frequencies)) == [False, False, True, True]
    assert result.weights[1, 0] == pytest.approx(0.1 / math.sqrt(2), rel=0.01)


def test_a_locked_pair_gives_no_number():
    with pytest.warns(SymneuroWarning, match=r"\(2:3, index 1.00\) are synchronized"):
        result = reconstruct({"a": 2 * TIME, "b": 3 * TIME}, order=1)
    assert unknown_links(result) == {"ab", "ba"}


def test_a_pair_near_locking_gets_a_warning():
    slips = 0.2 * TIME
    with pytest.warns(SymneuroWarning, match="close to synchronized"):
        result = reconstruct(
            {"a": TIME, "b": TIME + 2 * np.unwrap(np.arctan2(4 * np.sin(slips), np.cos(slips)))}, order=1
        )
    assert result.locking[0, 1] == pytest.approx(3 / 5, abs=0.02)


@pytest.mark.parametrize("method", ["triplet", "additive"])
def test_three_phases_in_resonance_do_not_cover_their_torus(chain, method):
    with pytest.warns(SymneuroWarning, match="do not cover their torus"):
        result = reconstruct(chain | {"c": chain["a"] + chain["b"]}, method=method)
    assert len(unknown_links(result)) == 6


@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        (0 * TIME, "'d': it is flat"),
        (0.1 * TIME, "too few cycles of 'd'"),
        (14 * TIME, "samples in a cycle of 'd'"),
    ],
    ids=["flat", "slow", "fast"],
)
def test_one_useless_channel_spoils_no_other(chain, channel, cause):
    with pytest.warns(SymneuroWarning, match=cause):
        result = reconstruct({"d": channel} | chain, surrogates=0)
    assert unknown_links(result) == {"da", "db", "dc", "ad", "bd", "cd"}
    assert result.weights[1:, 1:] == pytest.approx(reconstruct(chain, surrogates=0).weights)


def test_a_record_too_short_for_the_method_gives_no_number(chain):
    with pytest.warns(SymneuroWarning, match="too few cycles for triplet analysis of order 4"):
        result = reconstruct(chain, method="triplet", order=4)
    assert len(unknown_links(result)) == 6


def test_a_constant_velocity_is_no_link():
    result = reconstruct({"a": TIME, "b": 1.618 * TIME, "c": 2.29 * TIME})
    assert result.weights.max() < 1e-9
    assert np.nanmin(result.p_values) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "triplets"}, "Did you mean 'triplet'"),
        ({"order": 0}, "order must be a whole number"),
        ({"order": 21}, "at most 20"),
        ({"order": 8, "method": "triplet"}, "past the limit"),
        ({"surrogates": -1}, "surrogates must be a whole number"),
        ({"surrogates": 10**7}, "at most 1,000,000"),
        ({"columns": "a"}, "the data hold 1"),
        ({"columns": ["a", "b"], "method": "triplet"}, "Two nodes make no triplet"),
    ],
)
def test_mistakes_are_named(chain, options, message):
    with pytest.raises(SymneuroError, match=message):
        reconstruct(chain, **options)
