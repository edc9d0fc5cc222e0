"""`symneuro sync signals`."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.cli.running import parsed, refusal, run


@pytest.fixture(autouse=True)
def _record(_in_an_empty_folder):
    time = np.arange(1200) / 100
    waves = np.exp(2 * np.sin(2 * np.pi * time[:, None] * [8, 9, 8] + [0, 1, 2]))
    table = np.column_stack([time, waves + np.random.default_rng(0).normal(0, 1, waves.shape)])
    np.savetxt("record.csv", table, delimiter=",", header="time,a,b,c", comments="")


def test_json_has_the_clusters_and_their_modes():
    result = parsed("sync signals record.csv --modes 6")
    assert (result["channels"], result["clusters"]) == (["a", "b", "c"], [["a", "c"], ["b"]])
    assert result["cluster_frequencies"] == pytest.approx([8, 9], abs=0.02)
    assert len(result["variances"]) == 6
    assert result["variances"][0] == pytest.approx(2 * result["variances"][2], rel=0.1)


@pytest.mark.slow
def test_the_table_and_the_plot():
    assert "a, c" in run("sync signals record.csv --plot clusters.png").stdout
    assert Path("clusters.png").read_bytes().startswith(b"\x89PNG")


def test_fill_and_band_mend_a_record_with_a_hole_and_hum():
    time = np.arange(1500)[:, None] / 500
    table = np.hstack([time, np.sin(2 * np.pi * time * [9, 13]) + 2 * np.sin(100 * np.pi * time)])
    table[700, 1] = np.nan
    np.savetxt("hum.csv", table, delimiter=",", header="time (s),a,b", comments="")
    assert "--fill 1" in refusal("sync signals hum.csv")
    assert "--band :25" in run("sync signals hum.csv --modes 2 --fill 1").stderr
    result = json.loads(run("sync signals hum.csv --modes 2 --fill 1 --band :25 --json").stdout)
    assert (result["clusters"], result["time_unit"]) == ([["a"], ["b"]], "s")


def test_mistakes_are_named():
    assert "longer than the record of 'a', 'b', 'c'" in refusal("sync signals record.csv --window 5000")
    assert "between 0 and 1" in refusal("sync signals record.csv --threshold 85")
