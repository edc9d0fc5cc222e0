"""Save a run, load it, or write it while it goes on."""

import os
import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from symneuro.declaration.values import Reals
from symneuro.errors import SymneuroError
from symneuro.files import replacing
from symneuro.io import layout, netcdf, npz, table
from symneuro.io.formulas import UnknownKind
from symneuro.simulation.run import Run

_SAVERS = {".nc": netcdf.save, ".npz": npz.save, ".csv": table.save}
_SIGNATURES = {b"\x89HDF": netcdf.load, b"PK\x03\x04": npz.load}
# A double takes about 17 digits, a point and a comma as text.
_BYTES_A_NUMBER = {".nc": 8, ".npz": 8, ".csv": 19}


def save_run(run: Run, path: str | os.PathLike[str]) -> None:
    """Write a .nc, .npz or .csv file, whole or not at all."""
    suffix = _suffix(path)
    with replacing(path) as scratch:
        nodes = None if run.nodes is None else len(run.nodes)
        _check_room(path, scratch, len(run.arrays), run._sampling.count, nodes)
        _SAVERS[suffix](run, scratch)


def run_to_file(
    path: str | os.PathLike[str],
    carry_out: Callable[[Callable[[int, Reals], None] | None], Run],
    *,
    names: Sequence[str],
    rows: int,
    nodes: int | None,
) -> Run:
    """Carry out a run into a file, which is checked before the run starts.

    `carry_out(write)` hands blocks over (variable, row, node) to `write(first_row, block)`, and
    `carry_out(None)` keeps them in memory. Only NetCDF takes blocks.
    """
    suffix = _suffix(path)
    with replacing(path) as scratch:
        _check_room(path, scratch, len(names), rows, nodes)
        if suffix != ".nc":
            run = carry_out(None)
            _SAVERS[suffix](run, scratch)
            return run
        with netcdf.writing(scratch, names, rows, nodes) as writer:
            run = carry_out(writer.write)
            writer.finish(run)
    return replace(run, arrays=load_run(path).arrays)


def load_run(path: str | os.PathLike[str]) -> Run:
    """Read a run that was saved as .nc, .npz or .csv. Nothing in the file is run as code.

    The samples of a large .nc or .npz file stay on disk until they are indexed. A CSV file gives the samples
    alone: no model, settings or events.

    >>> import pathlib, tempfile
    >>> import symneuro as sn
    >>> from symneuro.models import hodgkin_huxley
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sn.simulate(hodgkin_huxley, duration=10).save(pathlib.Path(folder, "cell.nc"))
    ...     run = sn.load_run(pathlib.Path(folder, "cell.nc"))
    >>> float(sn.simulate(run.model, duration=5, after=run).time[-1])
    15.0
    """
    source = _absolute(path)
    try:
        with source.open("rb") as file:
            signature = file.read(4)
    except OSError as error:
        raise SymneuroError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    try:
        if not signature:
            raise ValueError("it is empty")
        return _SIGNATURES.get(signature, table.load)(source)
    except layout.NotARun:
        cause = "it is not a saved run. Give a .nc, .npz or .csv file that Run.save or simulate wrote"
    except layout.NewerFormat as version:
        cause = (
            f"it has format version {version}, and this symneuro reads up to {layout.FORMAT_VERSION}. "
            "Upgrade symneuro"
        )
    except UnknownKind as kind:
        cause = f"it holds {str(kind)!r:.80}, which this symneuro does not know. Upgrade symneuro"
    except (MemoryError, Warning):
        raise
    except Exception as error:  # HDF5, zip, JSON, NumPy and SymPy each report damage in ways of their own.
        detail = str(error).rstrip(".")[:300] or type(error).__name__
        raise SymneuroError(
            f"Cannot read {path}: it is damaged or cut short ({detail}). Copy or save it again."
        ) from error
    raise SymneuroError(f"Cannot read {path}: {cause}.")


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise SymneuroError(f"A run's file needs a path such as 'run.nc', not {path!r:.80}.")
    return Path(path)


def _absolute(path: object) -> Path:
    return Path(os.path.expanduser(_as_path(path))).absolute()  # noqa: PTH111 (Path raises on an unknown user)


def _suffix(path: str | os.PathLike[str]) -> str:
    suffix = _as_path(path).suffix.lower()
    if suffix not in _SAVERS:
        raise SymneuroError(f"Cannot tell which format {path} should have. End it with .nc, .npz or .csv.")
    return suffix


def _check_room(
    path: str | os.PathLike[str], scratch: Path, variables: int, rows: int, nodes: int | None
) -> None:
    scratch.touch()  # A folder that cannot be written to must not cost a whole run.
    needed = _BYTES_A_NUMBER[_suffix(path)] * rows * (variables * (nodes or 1) + bool(variables))
    if needed > (free := shutil.disk_usage(scratch.parent).free):
        raise SymneuroError(
            f"{path} needs {needed / 1e9:,.2f} GB, and its disk has {free / 1e9:,.2f} GB free. "
            "Raise `sample`, record fewer variables, or choose another place."
        )
