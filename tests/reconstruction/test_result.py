"""What all results share: links, graphs, corrections, tables and panels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from symneuro.errors import SymneuroError, SymneuroWarning
from symneuro.reconstruction import Link, Reconstruction

NAN = np.nan
WEIGHTS = [[0, 0.1, NAN], [2, 0, 0.2], [0.3, -1, 0]]
P_VALUES = [[NAN, 0.5, NAN], [0.001, NAN, 0.025], [0.045, 0.01, NAN]]


def made(weights=WEIGHTS, **changes):
    parts = {"method": "test", "free_scale": "none", "signed": True, "self_links": False}
    nodes = "abc" if len(weights) == 3 else range(len(weights))
    return Reconstruction(**{"nodes": nodes, "weights": weights} | parts | changes)


def pairs(links):
    return [link.sender + link.receiver for link in links]


def test_arrays_are_read_only_copies():
    weights = np.array(WEIGHTS)
    result = made(weights)
    weights[1, 0] = 9
    assert result.weights[1, 0] == 2
    with pytest.raises(ValueError, match="read-only"):
        result.weights[1, 0] = 9


def test_corrections_count_five_tests_and_no_nan():
    result, tested = made(p_values=P_VALUES), ~np.isnan(P_VALUES)
    assert result.corrected("holm").p_values[tested] == pytest.approx([0.5, 0.005, 0.075, 0.09, 0.04])
    assert result.corrected("fdr").p_values[tested] == pytest.approx([0.5, 0.005, 0.125 / 3, 0.05625, 0.025])
    assert np.isnan(result.corrected("holm").p_values[~tested]).all()
    assert np.isnan(made(p_values=np.full((3, 3), NAN)).corrected("fdr").p_values).all()


def test_p_values_are_corrected_only_once():
    result = made(p_values=P_VALUES).corrected("holm")
    np.testing.assert_array_equal(result.corrected("holm").p_values, result.p_values)
    assert pairs(result.links()) == ["ab", "bc"]
    with pytest.raises(SymneuroError, match="Holm-corrected already"):
        result.corrected("fdr")
    with pytest.raises(SymneuroError, match="Holm-corrected already"):
        result.links(correction="none")


@given(st.lists(st.floats(0, 1) | st.just(NAN), min_size=9, max_size=9))
def test_holm_rejects_what_its_stepwise_rule_does_and_no_more_than_fdr(values):
    result = made(np.ones((3, 3)), p_values=np.reshape(values, (3, 3)), self_links=True)
    ranked = sorted(value for value in values if not np.isnan(value))
    passed = next((k for k, p in enumerate(ranked) if p * (len(ranked) - k) > 0.3), len(ranked))
    holm, fdr = result.corrected("holm").p_values, result.corrected("fdr").p_values
    assert np.count_nonzero(holm <= 0.3) == passed
    assert not (fdr > holm + 1e-15).any()
    assert not (fdr < result.p_values - 1e-15).any()


def test_links_allow_for_the_number_of_tests_and_come_largest_first():
    result = made(p_values=P_VALUES)
    assert pairs(result.links()) == ["ab", "bc", "cb"]
    assert pairs(result.links(correction="none")) == ["ab", "bc", "ac", "cb"]
    assert pairs(result.links(level=0.01)) == ["ab"]
    assert pairs(result.links(min_weight=0.5)) == ["ab", "bc"]
    assert pairs(made(p_values=P_VALUES, errors=np.ones((3, 3))).links()) == ["ab", "bc"]
    assert len(result.links(level=1)) == 5
    assert result.links()[0] == Link("a", "b", 2, None, 0.001)


def test_errors_keep_a_link_just_beyond_the_corrected_normal_bound():
    bound = norm.isf(0.05 / 6 / 2)
    for factor, expected in [(1.001, ["ab"]), (0.999, [])]:
        weights = [[0, 0, 0], [-bound * factor, 0, 0], [0, 0, 0]]
        assert pairs(made(weights, errors=np.ones((3, 3))).links()) == expected


def test_the_graph_points_from_driver_to_driven_and_tells_unknown_from_absent():
    errors = np.full((3, 3), 0.25)
    errors[1, 2] = NAN
    result = made(errors=errors)
    graph = result.graph()
    assert list(graph.edges(data=True)) == [
        ("a", "b", {"weight": 2, "error": 0.25}),
        ("b", "c", {"weight": -1, "error": 0.25}),
    ]
    assert graph.graph["unknown"] == result.unknown == [("c", "a"), ("c", "b")]


def test_a_method_without_a_test_warns_unless_it_is_given_a_min_weight():
    with pytest.warns(SymneuroWarning, match="neither p-values nor errors"):
        assert made().graph().number_of_edges() == 5
    assert pairs(made().links(min_weight=0.5)) == ["ab", "bc"]
    assert pairs(made(np.eye(3), self_links=True).links(min_weight=0)) == ["aa", "bb", "cc"]


def test_the_table_is_short_and_says_what_is_not_known():
    text = repr(made(p_values=P_VALUES, free_scale="column", cautions=["Node c is flat."]))
    for part in (
        "each column",
        "3 of 6 possible links",
        "1 unknown",
        "a -> b  2",
        "Caution: Node c is flat.",
    ):
        assert part in text
    assert len(repr(made(np.ones((100, 100)))).splitlines()) < 25


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: made(nodes="ab"), "2 nodes need"),
        (lambda: made(nodes="aab"), "all different"),
        (lambda: made(free_scale="rows"), "Did you mean 'row'"),
        (lambda: made(p_values=np.full((3, 3), 2)), "between 0 and 1"),
        (lambda: made().corrected("holm"), "no p-values"),
        (lambda: made(p_values=P_VALUES).corrected("bonferroni"), "Choose from: none, holm, fdr"),
        (lambda: made().links(correction="bh", min_weight=0), "Unknown correction"),
        (lambda: made().links(level=5), "at most 1"),
        (lambda: made().links(min_weight=-1), "at least 0"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(SymneuroError, match=message):
        mistake()


@pytest.mark.slow
@pytest.mark.parametrize(
    "weights", [WEIGHTS, np.full((3, 3), NAN), np.zeros((3, 3))], ids=["some", "unknown", "zero"]
)
def test_the_plot_masks_what_is_unknown_and_shows_names_as_text(weights):
    from matplotlib import pyplot

    result = made(weights, nodes=("$\\bad{$", "b", "c"), errors=np.full((3, 3), 0.25))
    figure = result.plot()
    figure.canvas.draw()
    matrix, graph = figure.axes
    np.testing.assert_array_equal(
        np.ma.getmaskarray(matrix.images[0].get_array()), np.isnan(weights) & ~np.eye(3, dtype=bool)
    )
    assert len(graph.patches) == len(result.links()) + len(result.unknown)
    result.score(np.ones((3, 3))).plot().canvas.draw()
    pyplot.close("all")


@pytest.mark.slow
def test_the_matrix_marks_the_links_and_a_score_of_nothing_says_so():
    from matplotlib import pyplot

    matrix = made(p_values=P_VALUES).plot().axes[0]
    (dots,) = (line for line in matrix.lines if line.get_label() == "link")
    assert dots.get_xydata().tolist() == [[0, 1], [2, 1], [1, 2]]
    figure = made(np.full((3, 3), NAN)).score(np.eye(3, k=1)).plot()
    assert [len(axes.texts) for axes in figure.axes] == [1, 1, 1]
    assert figure.axes[0].texts[0].get_text() == "every weight is unknown"
    assert not any("nan" in axes.get_title() for axes in figure.axes)
    pyplot.close("all")
