"""A result in words and short tables."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from symneuro.reconstruction.links import Selection, candidates, listed, select

if TYPE_CHECKING:
    from symneuro.reconstruction.result import Reconstruction

_MOST_ROWS = 12
_WIDTH = 100
_SCALES = {
    "row": "The data fix each row (a node's inputs) only up to a factor: compare weights within a row.",
    "column": "The data fix each column (a node's outputs) only up to a factor: compare within a column.",
    "none": "No scale is left free.",
}


def described(
    result: Reconstruction,
    selection: Selection | None = None,
    *,
    most: int = _MOST_ROWS,
    cautions: bool = True,
) -> str:
    selection = selection or select(result)
    kind = "" if result.signed else " Weights are strengths, without a sign."
    lines = [f"{len(result.nodes)} nodes by {result.method}", _SCALES[result.free_scale] + kind]
    lines += ["", *_link_lines(result, selection, most)]
    if columns := result._node_columns():
        rows = [[name, *(number(one[k]) for one in columns.values())] for k, name in enumerate(result.nodes)]
        lines += ["", *tabulated(["node", *columns], rows, most)]
    if cautions and result.cautions:
        lines += [
            "",
            *(textwrap.fill(f"Caution: {one}", _WIDTH, subsequent_indent="  ") for one in result.cautions),
        ]
    return "\n".join(lines)


def _link_lines(result: Reconstruction, selection: Selection, most: int) -> list[str]:
    links, unknown = listed(result, selection.kept), int(selection.unknown.sum())
    counts = f"{len(links)} of {candidates(result).sum()} possible links ({selection.rule})"
    lines = [counts + (f"; {unknown} unknown" if unknown else "")]
    if not links and result.p_values is not None and not np.isnan(result.p_values).all():
        smallest = np.nanmin(result.p_values)
        lines.append(
            f"The smallest p-value is {smallest:.2g}" + " before correction." * (result.correction == "none")
        )
    columns = {"weight": 2, "error": 3, "p": 4}
    shown = {title: place for title, place in columns.items() if links and links[0][place] is not None}
    rows = [
        [f"{link.sender} -> {link.receiver}", *(number(link[k]) for k in shown.values())] for link in links
    ]
    return lines + (tabulated(["link", *shown], rows, most) if links else [])


def number(value: object) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    return "unknown" if np.isnan(value) else f"{value:.4g}"


def tabulated(titles: Sequence[str], rows: Sequence[Sequence[str]], most: int) -> list[str]:
    cells = [
        ["".join(c if c.isprintable() else " " for c in cell) for cell in row]
        for row in [titles, *rows[:most]]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return lines + [f"and {len(rows) - most} more"] * (len(rows) > most)
