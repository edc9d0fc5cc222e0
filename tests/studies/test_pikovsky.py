"""Which of Pikovsky's claims hold. The two studies beyond the paper run on fewer cases here."""

import pytest

from symneuro.studies import reproduce

pytestmark = pytest.mark.slow


def failing(found):
    assert all(claim.note for claim in found.claims if not claim.agrees)
    return [claim.claim for claim in found.claims if not claim.agrees]


def test_the_six_figures(tmp_path):
    found = reproduce("pikovsky_2018_figures")
    assert len(found.claims) == 22
    assert failing(found) == ["Fig. 2: points by its caption, |y| > 0.3"]
    assert found.save(tmp_path).read_text("utf-8").count("<img") == 6


def test_the_default_stands_noise_that_the_papers_method_does_not(monkeypatch, tmp_path):
    monkeypatch.setattr("symneuro.studies.pikovsky_2018_noise.NOISES", (0, 0.01, 0.03))
    found = reproduce("pikovsky_2018_noise")
    assert len(found.claims) == 6
    assert failing(found) == ["The paper's method: relative error, noise 3 %"]
    assert found.save(tmp_path).read_text("utf-8").count("<img") == 1


def test_the_voltage_form(monkeypatch, tmp_path):
    monkeypatch.setattr("symneuro.studies.pikovsky_2018_voltages.LENGTHS", (100, 250))
    found = reproduce("pikovsky_2018_voltages")
    assert (len(found.claims), failing(found)) == (7, [])
    assert found.save(tmp_path).read_text("utf-8").count("<img") == 3
