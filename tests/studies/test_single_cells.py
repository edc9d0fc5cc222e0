"""Which claims about single cells hold, and which do not."""

import pytest

from symneuro.studies import reproduce

pytestmark = pytest.mark.slow


def failing(found):
    assert all(claim.note for claim in found.claims if not claim.agrees)
    return [claim.claim for claim in found.claims if not claim.agrees]


def test_the_coefficients_of_table_one():
    found = reproduce("aguirre_2017_coefficients")
    assert len(found.claims) == 9 + 11 + 1  # The cells of delta and of eta, and one order.
    assert failing(found) == [
        "Hodgkin-Huxley: eta of V",
        "FitzHugh-Nagumo: delta of y",
        "Hindmarsh-Rose: order of delta, t > 5000",
        "Hindmarsh-Rose: eta of x",
    ]


def test_the_cells_of_toso_and_breve(tmp_path):
    found = reproduce("toso_breve_cells")
    assert len(found.claims) == 15
    assert failing(found) == ["Hodgkin-Huxley as printed: spikes in 1 s"]
    assert found.save(tmp_path).read_text("utf-8").count("<img") == 5
