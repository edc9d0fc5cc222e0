"""Tables, as results and commands print them."""

from collections.abc import Iterable, Sequence

_LONGEST_RULE = 60


def aligned(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """The lines of a table with a ruled header. Nothing in a cell can break a line or steer a terminal."""
    head, *body = ([_printable(cell) for cell in row] for row in (header, *rows))
    widths = [max(map(len, column)) for column in zip(head, *body, strict=True)]
    rule = ["-" * min(width, _LONGEST_RULE) for width in widths]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (head, rule, *body)]


def _printable(cell: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in cell)
