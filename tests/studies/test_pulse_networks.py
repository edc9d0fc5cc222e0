"""The networks of Rosenblum's lecture that are reconstructed from spikes."""

import pytest

from symneuro.studies import reproduce

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("study", "claims", "pictures"),
    [("rosenblum_2019_pulses", 14, 5), ("rosenblum_2019_morris_lecar", 10, 2)],
)
def test_every_claim_holds(study, claims, pictures):
    found = reproduce(study)
    assert [claim.claim for claim in found.claims if not claim.agrees] == []
    assert len(found.claims) == claims
    assert [bool(picture.draw().axes[0].lines) for picture in found.pictures] == [True] * pictures
