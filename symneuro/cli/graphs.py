"""Read --network: a named shape, or a file of weights."""

import csv
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from symneuro.declaration import topology
from symneuro.declaration.topology import Topology
from symneuro.errors import SymneuroError, suggestion

_EXAMPLES = (
    "Write pair, chain:10, ring:10, lattice:20x30, lattice:20x30,8,periodic, "
    "or the path of a .npy, .npz or .csv file of weights."
)
_SHAPES = ("pair", "chain", "ring", "lattice")
_LATTICE_OPTIONS: dict[str, dict[str, Any]] = {
    "4": {"neighbors": 4},
    "8": {"neighbors": 8},
    "free": {"periodic": False},
    "periodic": {"periodic": True},
}


def graph_of(text: str) -> Topology:
    """The graph that a name describes or a file holds.

    >>> graph_of("lattice:20x30,8,periodic")
    <20 x 30 periodic lattice with 8 neighbours>
    """
    if text.lower().endswith(tuple(_READERS)):
        return _from_file(Path(text))
    tidied = re.sub(r"neighbou?rs\s*=", "", text.lower().replace("\N{MULTIPLICATION SIGN}", "x"))
    shape, *words = (word.strip() for word in re.split("[:,]", tidied))
    sizes = re.fullmatch(r"(\d{1,18})(?:\s*x\s*(\d{1,18}))?", words[0]) if words else None
    match shape, [int(size) for size in sizes.groups() if size] if sizes else None, words[1:]:
        case "pair", None, [] if not words:
            return topology.pair()
        case "chain", [size], []:
            return topology.chain(size)
        case "ring", [size], []:
            return topology.ring(size)
        case "lattice", [rows, columns], options if set(options) <= set(_LATTICE_OPTIONS):
            chosen = {key: value for word in options for key, value in _LATTICE_OPTIONS[word].items()}
            return topology.lattice(rows, columns, **chosen)
    hint = "" if shape in _SHAPES else suggestion(shape, _SHAPES)
    raise SymneuroError(f"Cannot read --network {text!r}.{hint} {_EXAMPLES}")


def _from_file(path: Path) -> Topology:
    try:
        return _READERS[path.suffix.lower() or path.name.lower()](path)
    except SymneuroError as error:
        raise SymneuroError(f"{path}: {error}") from None
    except OSError as error:
        raise SymneuroError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None
    except (ValueError, KeyError, EOFError, csv.Error, zipfile.BadZipFile):
        raise SymneuroError(
            f"{path} holds no matrix of numbers. Write it with numpy.save, scipy.sparse.save_npz or as CSV."
        ) from None


def _from_numpy(path: Path) -> Topology:
    with path.open("rb") as file:
        stored = np.load(file, allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return topology.as_topology(stored)
        if {"format", "shape", "data"} <= set(stored):
            from scipy.sparse import load_npz

            return topology.as_topology(load_npz(path))
        if "weights" not in stored and len(stored) != 1:
            raise SymneuroError(f"It holds {len(stored)} arrays. Name the one to use 'weights'.")
        return topology.as_topology(stored["weights" if "weights" in stored else stored.files[0]])


def _from_csv(path: Path) -> Topology:
    rows = _rows(path.read_bytes())
    labels = None
    if rows and not all(map(_is_number, rows[0])):
        labels, *rows = rows
        # A table with labelled rows too has a corner cell, and so one more column than it has rows.
        if len(labels) == len(rows) + 1:
            labels = labels[1:]
            if [row[0] for row in rows] != labels:
                raise SymneuroError("Give the rows the labels of the columns, in the same order.")
            rows = [row[1:] for row in rows]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise SymneuroError(f"Row {number} has {len(row)} weights, and row 1 has {len(rows[0])}.")
        if wrong := [cell for cell in row if not _is_number(cell)]:
            raise SymneuroError(f"Row {number} holds {wrong[0]!r:.40}. Give numbers, with 0 for no edge.")
    graph = topology.as_topology([[_number(cell) for cell in row] for row in rows])
    return graph if labels is None else graph._labelled(labels)


def _rows(content: bytes) -> list[list[str]]:
    """The cells, with the encodings and separators of spreadsheets and of numpy.savetxt."""
    try:
        text = content.decode("utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252")
    lines = [line for line in text.splitlines() if line.strip(" \t,;") and not line.startswith("#")]
    separator = next((sign for sign in ";\t," if lines and sign in lines[0].rstrip()), None)
    rows = (
        csv.reader(lines, delimiter=separator, skipinitialspace=True) if separator else map(str.split, lines)
    )
    return [[cell.strip() for cell in row] for row in rows]


def _number(cell: str) -> float:
    return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except ValueError:
        return False
    return True


_READERS = {".npy": _from_numpy, ".npz": _from_numpy, ".csv": _from_csv}
