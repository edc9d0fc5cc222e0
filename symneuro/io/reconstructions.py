"""Reconstructions in files: whole as .nc or .npz, and for other programs as .csv or .graphml."""

import json
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import symneuro
from symneuro import reconstruction
from symneuro.errors import SymneuroError, warn
from symneuro.files import replacing
from symneuro.io.formulas import UnknownKind
from symneuro.io.headings import as_cell
from symneuro.io.layout import NewerFormat, printable
from symneuro.io.shield import ShieldedFile
from symneuro.io.values import Encoder, decode
from symneuro.reconstruction.links import Selection, candidates, graph_of, select
from symneuro.reconstruction.result import Reconstruction

FORMAT_VERSION = 1
_DOCUMENT = "symneuro_reconstruction"
# A file holds one of these words, and never the name of anything to import.
_KINDS = {
    "plain": "Reconstruction",
    "rate": "RateReconstruction",
    "pulse": "PulseReconstruction",
    "correlogram": "CorrelogramReconstruction",
    "phase": "PhaseReconstruction",
}
_MATRICES = ("weights", "errors", "p_values")
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

Arrays = dict[str, NDArray[Any]]


class _Foreign(Exception):
    """A sound file that holds something else."""


def save_reconstruction(
    result: Reconstruction, path: str | os.PathLike[str], selection: Selection | None = None
) -> None:
    """Write a file whole or not at all. The exports mark the links of `selection`."""
    suffix = _as_path(path).suffix.lower()
    if suffix not in (".nc", ".npz", ".csv", ".graphml"):
        raise SymneuroError(
            f"Cannot tell which format {path} should have. End it with .nc, .npz, .csv or .graphml."
        )
    with replacing(path) as scratch:
        if suffix == ".nc":
            _write_netcdf(*_taken_apart(result), result.nodes, scratch)
        elif suffix == ".npz":
            _write_npz(*_taken_apart(result), result.nodes, scratch)
        else:
            (_write_csv if suffix == ".csv" else _write_graphml)(result, selection or select(result), scratch)


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise SymneuroError(f"A reconstruction's file needs a path such as 'network.nc', not {path!r:.80}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path raises on an unknown user)


def _taken_apart(result: Reconstruction) -> tuple[str, Arrays]:
    """A JSON document, and the arrays that it leaves out under their own names."""
    words = {name: word for word, name in _KINDS.items()}
    kind = next(
        one
        for one in type(result).__mro__
        if one.__name__ in words and one.__module__.startswith("symneuro.")
    )
    if kind is not type(result):
        warn(f"A {type(result).__name__} is saved as a {kind.__name__}, without the fields that it adds.")
    values = {field.name: getattr(result, field.name) for field in fields(kind) if field.init}
    arrays = {
        name: one
        for name, one in values.items()
        if isinstance(one, np.ndarray) and one.ndim and one.size and one.dtype.kind in "fiu"
    }
    encode = Encoder()
    document = {
        "format_version": FORMAT_VERSION,
        "written_by": f"symneuro {symneuro.__version__}",
        "kind": words[kind.__name__],
        "arrays": list(arrays),
        "values": {name: encode(value) for name, value in values.items() if name not in arrays},
    }
    return json.dumps(document, allow_nan=False), arrays | encode.arrays


def _write_npz(document: str, arrays: Arrays, nodes: tuple[str, ...], path: Path) -> None:
    members: dict[str, Any] = {
        **arrays,
        "nodes": np.array(nodes),
        _DOCUMENT: np.frombuffer(document.encode(), np.uint8),
    }
    with path.open("wb") as file:
        np.savez(file, **members)


def _write_netcdf(document: str, arrays: Arrays, nodes: tuple[str, ...], path: Path) -> None:
    import xarray

    def axes(name: str) -> list[str]:
        return (
            ["receiver", "sender"] if name in _MATRICES else [f"{name}_{k}" for k in range(arrays[name].ndim)]
        )

    names = list(map(printable, nodes))
    dataset = xarray.Dataset(
        {name: (axes(name), values) for name, values in arrays.items()},
        {"receiver": names, "sender": names},
        {_DOCUMENT: document},
    )
    with ShieldedFile(path) as target, target.guard():
        dataset.to_netcdf(target, engine="h5netcdf", encoding={name: {"fletcher32": True} for name in arrays})


def _write_csv(result: Reconstruction, selection: Selection, path: Path) -> None:
    matrices = {"weight": result.weights, "error": result.errors, "p_value": result.p_values}
    columns = {title: matrix for title, matrix in matrices.items() if matrix is not None}
    verdicts = selection.verdicts
    names = list(map(as_cell, result.nodes))
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.write(",".join(["sender", "receiver", *columns, "link"]) + "\n")
        for j, i in np.argwhere(candidates(result)).tolist():
            numbers = ("" if np.isnan(one[i, j]) else repr(float(one[i, j])) for one in columns.values())
            file.write(",".join([names[j], names[i], *numbers, verdicts[i, j]]) + "\n")


def _write_graphml(result: Reconstruction, selection: Selection, path: Path) -> None:
    import networkx

    if bad := [text for text in (*result.nodes, result.method) if _NOT_XML.search(text)]:
        raise SymneuroError(
            f"GraphML cannot hold the name {bad[0]!r:.60}. Rename it, or save as .nc or .npz."
        )
    graph = graph_of(result, selection)
    graph.graph["unknown"] = json.dumps(graph.graph["unknown"])
    networkx.write_graphml(graph, path)


def load_reconstruction(path: str | os.PathLike[str]) -> Reconstruction:
    """Read a result that was saved as .nc or .npz, as the kind that it was. Nothing in it is run as code.

    >>> import pathlib, tempfile
    >>> result = Reconstruction(
    ...     nodes=("a", "b"), weights=[[0, 0], [0.5, 0]],
    ...     method="my own", free_scale="none", signed=True, self_links=False,
    ... )
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(pathlib.Path(folder, "network.npz"))
    ...     load_reconstruction(pathlib.Path(folder, "network.npz")).nodes
    ('a', 'b')
    """
    source = _as_path(path)
    try:
        with source.open("rb") as file:
            signature = file.read(4)
    except OSError as error:
        raise SymneuroError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    try:
        with _opened(source, signature) as (document, read):
            return _put_together(json.loads(document), read)
    except _Foreign:
        cause = (
            "it is not a saved reconstruction. Give a .nc or .npz file that `save` or `reconstruct -o` wrote"
        )
    except NewerFormat as version:
        cause = f"it has format version {version}, and only up to {FORMAT_VERSION} is known. Upgrade symneuro"
    except UnknownKind as kind:
        cause = f"it holds {str(kind)!r:.80}, which this symneuro does not know. Upgrade symneuro"
    except (MemoryError, Warning):
        raise
    except Exception as error:  # HDF5, zip, JSON and NumPy each report damage in ways of their own.
        detail = str(error).rstrip(".")[:300] or type(error).__name__
        cause = f"it is damaged or cut short ({detail}). Copy or save it again"
    raise SymneuroError(f"Cannot read {path}: {cause}.")


@contextmanager
def _opened(path: Path, signature: bytes) -> Iterator[tuple[str | bytes, Callable[[str], NDArray[Any]]]]:
    if signature == b"\x89HDF":
        import h5py

        with h5py.File(path, "r") as file:
            if _DOCUMENT not in file.attrs:
                raise _Foreign
            yield file.attrs[_DOCUMENT], lambda name: file[name][...]
    elif signature == b"PK\x03\x04":
        with zipfile.ZipFile(path) as archive:

            def read(name: str) -> NDArray[Any]:
                with archive.open(f"{name}.npy") as member:
                    return np.lib.format.read_array(member, allow_pickle=False)

            if f"{_DOCUMENT}.npy" not in archive.namelist():
                raise _Foreign
            yield read(_DOCUMENT).tobytes(), read
    else:
        raise _Foreign


def _put_together(document: dict[str, Any], read: Callable[[str], NDArray[Any]]) -> Reconstruction:
    if document["format_version"] > FORMAT_VERSION:
        raise NewerFormat(document["format_version"])
    if document["kind"] not in _KINDS:
        raise UnknownKind(document["kind"])
    kind: type[Reconstruction] = getattr(reconstruction, _KINDS[document["kind"]])
    if extra := {*document["values"], *document["arrays"]} - {field.name for field in fields(kind)}:
        raise UnknownKind(min(extra))
    values = {name: decode(value, read) for name, value in document["values"].items()}
    values.update((name, read(name)) for name in document["arrays"])
    return kind(**values)
