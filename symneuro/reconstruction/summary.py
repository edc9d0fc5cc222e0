"""A result in words and short tables."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symneuro.reconstruction.links import Selection, candidates, largest_first, select
from symneuro.tables import aligned

if TYPE_CHECKING:
    from symneuro.reconstruction.result import Reconstruction

_MOST_ROWS = 12
_WIDTH = 100
_UNKNOWN = "unknown"


def described(
    result: Reconstruction,
    selection: Selection | None = None,
    *,
    most: int = _MOST_ROWS,
    cautions: bool = True,
) -> str:
    selection = selection or select(result)
    lines = [f"{len(result.nodes)} nodes by {result.method}", textwrap.fill(result._meaning(), _WIDTH)]
    lines += ["", *_link_lines(result, selection, most)]
    columns = result._node_columns()
    rows = [[name, *(number(one[k]) for one in columns.values())] for k, name in enumerate(result.nodes)]
    if rows := [row for row in rows if set(row[1:]) - {_UNKNOWN}]:
        lines += ["", *tabulated(["node", *columns], rows[: _shown(len(rows), most)], len(result.nodes))]
    if cautions and result.cautions:
        lines += [
            "",
            *(textwrap.fill(f"Caution: {one}", _WIDTH, subsequent_indent="  ") for one in result.cautions),
        ]
    return "\n".join(lines)


def _link_lines(result: Reconstruction, selection: Selection, most: int) -> list[str]:
    """A small network shows every pair, and a large one only its links."""
    asked, kept, unknown = candidates(result), selection.kept, selection.unknown
    counts = f"{kept.sum()} of {asked.sum()} possible links ({selection.rule})"
    lines = [counts + f"; {unknown.sum()} unknown" * bool(unknown.any())]
    small = asked.sum() <= _MOST_ROWS
    senders, receivers = largest_first(result, asked if small else kept)
    if not len(senders):
        return lines
    most = _shown(len(senders), most)
    p_title = "p" if result.correction != "none" else "raw p"
    matrices: dict[str, Any] = {"weight": result.weights, "error": result.errors, p_title: result.p_values}
    matrices |= result._link_columns()
    if small and selection.tested:
        matrices["link"] = selection.verdicts
    columns = {title: matrix for title, matrix in matrices.items() if matrix is not None}
    rows = [
        [f"{result.nodes[j]} -> {result.nodes[i]}", *(number(matrix[i, j]) for matrix in columns.values())]
        for j, i in zip(senders[:most], receivers[:most], strict=True)
    ]
    return lines + tabulated(["pair", *columns], rows, len(senders))


def _shown(count: int, most: int) -> int:
    """A last row takes no more room than the line that would stand for it."""
    return count if count <= most + 1 else most


def number(value: object) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    return _UNKNOWN if np.isnan(value) else f"{value:.4g}"


def tabulated(titles: Sequence[str], rows: Sequence[Sequence[str]], total: int) -> list[str]:
    return aligned(titles, rows) + [f"and {total - len(rows)} more"] * (total > len(rows))
