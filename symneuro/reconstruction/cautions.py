"""Warnings that stay with a result."""

from symneuro.errors import warn


def raised(cautions: list[str]) -> tuple[str, ...]:
    """Warn of each once, and return them for the result to keep."""
    distinct = tuple(dict.fromkeys(cautions))
    for caution in distinct:
        warn(caution)
    return distinct
