"""Scores against a known network."""

import math

import networkx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import mannwhitneyu

import symneuro as sn
from symneuro.errors import SymneuroError
from symneuro.models import firing_rate
from symneuro.reconstruction import Reconstruction

NAN = np.nan
CHAIN = np.array([[0, 0, 0], [2.0, 0, 0], [0, -3, 0]])


def made(weights, free_scale="none", **changes):
    parts = {"nodes": [f"x[{k}]" for k in range(len(weights))], "signed": True, "self_links": True} | changes
    return Reconstruction(weights=weights, method="test", free_scale=free_scale, **parts)


def noisy(seed):
    """With ties, and with true and absent links in every row and column."""
    random = np.random.default_rng(seed)
    present = sum(np.roll(np.eye(8), shift, 1) for shift in (1, 3)) + np.triu(random.random((8, 8)) < 0.4, 1)
    truth = (present > 0) * random.normal(size=(8, 8))
    return truth, np.round(truth + random.normal(0, 0.4, (8, 8)), 1)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_auc_is_mann_and_whitneys_statistic_and_the_area_under_the_curve(seed):
    truth, weights = noisy(seed)

    def wins_and_pairs(estimate, true):
        links, absent = np.abs(estimate[true != 0]), np.abs(estimate[true == 0])
        return mannwhitneyu(links, absent, method="asymptotic").statistic, len(links) * len(absent)

    pooled, by_row = made(weights).score(truth), made(weights, "row").score(truth)
    assert pooled.auc == by_row.pooled_auc == pytest.approx(np.divide(*wins_and_pairs(weights, truth)))
    assert by_row.auc == pytest.approx(np.divide(*np.sum(list(map(wins_and_pairs, weights, truth)), axis=0)))
    assert np.trapezoid(*by_row._curve[::-1]) == pytest.approx(by_row.auc, abs=1e-3)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.lists(st.sampled_from([-3, 1e-170, 0.5, 1e170]), min_size=8, max_size=8))
def test_no_figure_depends_on_the_free_scale(seed, factors):
    truth, weights = noisy(seed)
    plain, scaled = made(weights, "row").score(truth), weights * np.c_[factors]
    for score in (made(scaled, "row").score(truth), made(scaled.T, "column").score(truth.T)):
        assert [score.auc, score.gap, *score.relative_errors] == pytest.approx(
            [plain.auc, plain.gap, *plain.relative_errors]
        )
        rescaled = score.rescaled if score.free_scale == "row" else score.rescaled.T
        np.testing.assert_allclose(rescaled, plain.rescaled, atol=1e-12)


def test_a_rows_error_is_the_sine_of_its_angle_so_a_wholly_wrong_row_scores_1():
    weights = [[5 * math.cos(0.3), 5 * math.sin(0.3), 0], [0, 0, 1], [0, 0, -2]]
    score = made(weights, "row").score(np.eye(3))
    assert score.relative_errors == pytest.approx([math.sin(0.3), 1, 0])
    assert (score.median_error, score.max_error) == pytest.approx((math.sin(0.3), 1))
    assert "negative for 1 of the rows" in repr(score)
    assert made(2 * np.eye(3)).score(np.eye(3)).median_error == 1


def test_the_gap_is_the_median_true_link_over_the_largest_false_one():
    weights, truth = [[4, 8, 1], [0.5, 30, 2], [0.1, 0.2, 0.6]], [[1, 1, 0], [0, 1, 0], [0, 0, 1]]
    assert made(weights).score(truth).gap == 6 / 2
    assert made(weights, "row").score(truth).gap == pytest.approx(0.6 / 0.2)
    assert made(CHAIN).score(CHAIN).gap == math.inf
    assert math.isnan(made(CHAIN).score(np.ones((3, 3))).gap)


def test_a_row_without_inputs_is_not_scaled_to_a_perfect_fit():
    score = made(CHAIN + np.diag([7.0, 0, 0]), "row").score(CHAIN)
    assert np.isnan([score.relative_errors[0], *score.rescaled[0]]).all()
    assert "2 of 3 rows" in repr(score)
    assert score.pooled_auc < 1


def test_unknown_weights_are_counted_and_an_unestimated_diagonal_is_not():
    weights = np.abs(CHAIN)
    weights[1] = NAN
    score = made(weights, self_links=False, signed=False).score(CHAIN + np.eye(3))
    assert (score.unknown_weights, score.unknown_links, score.max_error, score.auc) == (2, 1, 0, 1)
    assert "unknown: 2 weights, 1 of them true" in repr(score)
    assert math.isnan(made(np.full((3, 3), NAN), "row").score(CHAIN).median_error)


def test_graphs_and_networks_are_matched_by_name():
    graph = networkx.DiGraph()
    graph.add_weighted_edges_from([(1, 2, -3), (7, 1, 5), (0, 1, 2)])
    np.testing.assert_array_equal(made(CHAIN).score(graph).truth, CHAIN)
    network = sn.Network(firing_rate, CHAIN, sn.Linear("x", [1, 10, 100], into="I"))
    part = made(np.ones((2, 2)), nodes=["2", "1"]).score(network)
    np.testing.assert_array_equal(part.truth, [[0, -300], [0, 0]])
    np.testing.assert_array_equal(made(CHAIN, nodes="abc").score(sn.chain(3)).truth[0], [0, 1, 0])


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (np.eye(2), "has 3 nodes"),
        ("truth.csv", "array of real numbers"),
        (np.full((3, 3), np.inf), "infinite"),
        (networkx.path_graph([0, 1, 5]), r"no node for 'x\[2\]'"),
        (sn.Network(firing_rate, CHAIN, sn.Linear("x", sn.Step(1, start=1), into="I")), "varies in time"),
    ],
    ids=["size", "text", "infinite", "names", "varying"],
)
def test_mistakes(truth, message):
    with pytest.raises(SymneuroError, match=message):
        made(CHAIN).score(truth)
