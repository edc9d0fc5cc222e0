"""A full disk stops a save with one message, and does not stop a compile."""

import json
import shutil
import subprocess

import numpy as np
import pytest

import symneuro as sn
from tests.faults.processes import Place, ended, marks

pytestmark = marks

OUTPUTS = [
    "simulate line.py -o disk/old.nc",
    "simulate line.py -o disk/old.npz",
    "simulate line.py -o disk/old.csv",
    "simulate line.py --plot disk/old.png",
    "sweep line.py --vary k=1:2:3 --measure max:v -o disk/sweep.nc",
    "observe line.py --rank-only --report disk/old.html",
    "reconstruct correlogram spikes.txt -o disk/old.nc",
]
OLD = [f"old.{suffix}" for suffix in ("nc", "npz", "csv", "png", "html")]
WRITE_OLD = f"""
import contextlib, os, pathlib, resource, shutil
import matplotlib.font_manager
disk = pathlib.Path("disk")
for name in {OLD}:
    (disk / name).write_text("old")
"""
FILL = {
    "No space left on device|GB free": """
with contextlib.suppress(OSError):
    (disk / "filler").write_bytes(bytes(2**20))
""",
    "File too large": "resource.setrlimit(resource.RLIMIT_FSIZE, (8, 8))",
}
CHECK = f"""
files = [path for path in disk.rglob("*") if path.is_file() and path.name != "filler"]
assert {{path.name: path.read_text() for path in files}} == dict.fromkeys({OLD}, "old"), files
"""


def on_a_small_disk(place):
    """A launcher whose mount only its own process sees, and which goes with that."""
    mount = 'mount -t tmpfs -o size=64k tmpfs disk && exec "$@"'
    launcher = ["unshare", "--mount", "sh", "-c", mount, "sh"]
    if not shutil.which("unshare") or subprocess.run([*launcher, "true"], cwd=place.folder).returncode:
        pytest.skip("may not mount a small disk")
    return launcher


@pytest.mark.parametrize("cause", FILL, ids=["a full disk", "a limit on files"])
def test_outputs_are_refused_and_kernels_still_run(tmp_path, cause):
    (tmp_path / "disk").mkdir()
    place = Place(tmp_path, "disk/cache")
    np.savetxt(tmp_path / "spikes.txt", np.sort(np.random.default_rng(0).uniform(0, 100, (2, 500))))
    launcher = on_a_small_disk(place) if "space" in cause else ()
    (status, output, errors), *refused = place.commands(
        "simulate line.py --json", *OUTPUTS, launcher=launcher, before=WRITE_OLD + FILL[cause], after=CHECK
    )
    assert (status, json.loads(output)["final"]) == (0, {"v": 2})
    (warning,) = errors.splitlines()
    assert "SYMNEURO_CACHE" in warning
    for command, (status, _, errors) in zip(OUTPUTS, refused, strict=True):
        *warnings, message = errors.splitlines()
        assert all(line.startswith("Warning: ") and "cache" not in line for line in warnings), errors
        assert status == 2
        assert command.split()[-1] in message
        assert any(part in message for part in cause.split("|")), message


FILLING = """
import resource, sys
import symneuro as sn

model = sn.load_model("line.py").derive(noise={"v": 1e-12})
limit = lambda size: resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

def final(run):
    if run.settings["seed"] == 2:
        limit(100)
    return run.final["v"]

sn.simulate(model, output="streamed.nc", seed=0)
for work in (
    lambda: (limit(20 * 2**20), sn.simulate(model, 2e6, output="streamed.nc")),
    lambda: sn.sweep(model, {"seed": range(4)}, final, output="sweep.nc"),
):
    try:
        work()
    except sn.SymneuroError as error:
        print(error)
"""


def test_a_disk_that_fills_during_a_run_or_a_sweep_keeps_what_was_saved(tmp_path):
    place = Place(tmp_path)
    assert place.python(FILLING).splitlines() == [
        f"Cannot write {name}: File too large. Free some space or choose another place."
        for name in ("streamed.nc", "sweep.nc")
    ]
    assert sn.load_run(tmp_path / "streamed.nc").time[-1] == 1
    with pytest.warns(sn.SymneuroWarning, match="not run yet"):
        assert sn.load_sweep(tmp_path / "sweep.nc")[0] == pytest.approx(2)
    assert place.scratch_files() == []


def test_a_full_standard_output_is_one_message(tmp_path):
    launcher = ["sh", "-c", 'exec "$@" > /dev/full', "sh"]
    _, errors = ended(Place(tmp_path).start("-m", "symneuro", "--version", launcher=launcher), status=2)
    assert errors == "Error: The disk is full. Free some space, or send the output to another place.\n"
