"""`generate`, on a scratch checkout, and the kernels that are committed."""

from pathlib import Path

import pytest

from symneuro.files import bundled_folder
from symneuro.models import bundled_names, izhikevich, lorenz
from tests.cli.running import parsed, refusal, run, strict_json


@pytest.fixture
def generated(tmp_path, monkeypatch):
    (tmp_path / "pyproject.toml").touch()
    monkeypatch.setattr("symneuro.files.bundled_folder", tmp_path.joinpath)
    monkeypatch.setattr(
        "symneuro.models.bundled_models", lambda: {"lorenz": lorenz, "izhikevich": izhikevich}
    )
    return tmp_path / "generated"


def stale(*words):
    result = run("generate --check --json", *words)
    names = strict_json(result.stdout)["stale"]
    assert result.exit_code == bool(names)
    return names


def test_a_check_names_stale_files_and_a_refresh_mends_them(generated):
    assert "index.json" in stale()
    assert not generated.exists()
    parsed("generate")
    assert stale() == []

    edited = next(generated.glob("lorenz*"))
    edited.write_text("# edited\n")
    (generated / "retired.py").touch()
    assert stale() == [edited.name, "retired.py"]
    assert edited.name in run("generate --check").stdout
    assert (stale("lorenz"), stale("izhikevich")) == ([edited.name], [])
    assert parsed("generate")["changed"] == {edited.name: "written", "retired.py": "removed"}
    assert stale() == []


def test_an_installed_copy_is_not_written_to(generated):
    (generated.parent / "pyproject.toml").unlink()
    assert "read-only" in refusal("generate")
    assert not generated.exists()


def test_the_kernels_of_a_model_file_go_to_the_cache():
    from symneuro.files import cache_folder

    Path("cell.py").write_text("from symneuro.models import lorenz\nm = lorenz.derive('mine', add={'x': 1})")
    paths = [Path(kernel["path"]) for kernel in parsed("generate cell.py")["kernels"]]
    assert {path.parent for path in paths} == {cache_folder() / "kernels"}
    assert all(path.is_file() for path in paths)
    assert "Only bundled kernels" in refusal("generate cell.py --check")


def test_the_bundled_kernels_are_loaded_from_the_generated_folder():
    """If this fails, run `symneuro generate` and commit the result."""
    loaded = {
        Path(kernel["path"]) for name in bundled_names() for kernel in parsed("generate", name)["kernels"]
    }
    assert loaded == set(bundled_folder("generated").glob("*.py"))
