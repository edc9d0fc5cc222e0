"""Installations that cannot be written to, and paths in any script."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import symneuro as sn
from symneuro.files import bundled_folder
from tests.faults.processes import MODEL, Place, contents, ended, marks

pytestmark = marks

STRANGER = 54321


def write_spikes(path):
    np.savetxt(path, np.sort(np.random.default_rng(0).uniform(0, 100, (2, 500))))


def as_an_ordinary_user():
    """Root turns into a user with no account, who may read anything since Python may be in root's home."""
    if os.geteuid():
        return []
    identity = [f"--reuid={STRANGER}", f"--regid={STRANGER}", "--clear-groups"]
    launcher = ["setpriv", *identity, "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    if not shutil.which("setpriv") or subprocess.run([*launcher, "true"]).returncode:
        pytest.skip("root needs setpriv to obey permissions")
    return launcher


def test_a_read_only_installation_with_no_home(tmp_path):
    installed, work, temporary = (tmp_path / name for name in ("installed", "work", "temporary"))
    shutil.copytree(Path(sn.__file__).parent, installed / "symneuro")
    for name in ("models", "generated"):
        shutil.copytree(bundled_folder(name), installed / "symneuro/_bundled" / name, dirs_exist_ok=True)
    for folder in (work, temporary):
        folder.mkdir()
        folder.chmod(0o777)
    place = Place(work)
    write_spikes(work / "spikes.txt")
    unset = ("SYMNEURO_CACHE", "XDG_", "MPL", "USER", "LOGNAME")
    place.environment = {name: one for name, one in place.environment.items() if not name.startswith(unset)}
    place.environment |= {
        "PYTHONPATH": str(installed),
        "HOME": str(installed / "absent"),
        "TMPDIR": str(temporary),
    }
    for path in (installed, *installed.rglob("*")):
        path.chmod(0o555)
    before = contents(installed)
    results = place.commands(
        "simulate line.py --json -o run.nc --plot run.png",
        "observe lorenz --duration 5 --report report.html",
        "sync spikes spikes.txt",
        "reconstruct correlogram spikes.txt -o network.nc",
        launcher=as_an_ordinary_user(),
        before=f"import os, symneuro; assert os.geteuid() and {str(installed)!r} in symneuro.__file__",
    )
    assert [status for status, _, _ in results] == [0] * 4, results
    assert json.loads(results[0][1])["final"] == {"v": 2}
    assert "".join(errors for _, _, errors in results).count("Set SYMNEURO_CACHE") == 1
    assert {"run.nc", "run.png", "report.html", "network.nc"} < {path.name for path in work.iterdir()}
    assert contents(installed) == before
    assert list(temporary.iterdir()) == []


NAME = "моя модель 神经元 نموذج [é] 100% 'a'"


def test_paths_with_spaces_and_other_scripts(tmp_path):
    (folder := tmp_path / NAME).mkdir()
    place = Place(folder, f"cache {NAME}")
    # Left to itself, Python would use UTF-8 in this locale too.
    place.environment |= {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    (folder / f"{NAME}.py").write_text(MODEL.replace('"line"', repr(NAME)), encoding="utf-8")
    (folder / f"{NAME}.ode").write_text("v'=k\npar k=2\n@ total=1,dt=0.25\ndone\n")
    write_spikes(folder / f"{NAME}.txt")
    lines = [
        "simulate @.py -o @.nc --plot @.png",
        "simulate @.ode -o @.npz",
        "simulate @.py -o @.csv",
        "sweep @.py --vary k=1:2:2 --measure max:v -o @-sweep.nc",
        "observe @.py --rank-only --report @.html",
        "reconstruct correlogram @.txt -o @-network.nc --plot @.svg",
    ]
    # The words arrive as the system would hand them over in that locale.
    decoding = (
        "import json, os, sys\n"
        "words = [[os.fsdecode(word.encode()) for word in line] for line in json.loads(sys.argv[1])]\n"
        "sys.argv[1] = json.dumps(words)"
    )
    path = str(folder / NAME)
    words = ([word.replace("@", path) for word in line.split()] for line in lines)
    results = place.commands(*words, before=decoding)
    assert [status for status, _, _ in results] == [0] * len(lines), results
    assert [sn.load_run(path + suffix)["v"][-1] for suffix in (".nc", ".npz", ".csv")] == [2] * 3
    assert sn.load_run(f"{path}.nc").model.name == NAME
    assert sn.load_sweep(f"{path}-sweep.nc")["v_max"].values.tolist() == [1, 2]
    assert len(sn.load_reconstruction(f"{path}-network.nc").nodes) == 2
    assert len(list(place.cache.glob("machine/*.bin"))) >= 3
    _, errors = ended(place.start("-m", "symneuro", "svdo", f"{path}.absent"), status=2)
    assert errors.count("\n") == 1
