"""The one error and the one warning that users meet."""

import difflib
import errno
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""A full disk, a quota, and a limit on the size of a file."""

_MOST_NAMES_LISTED = 20


class SymneuroError(ValueError):
    """A mistake in the input. The message names the cause and the fix.

    >>> import symneuro as sn
    >>> try:
    ...     sn.ring(0)
    ... except sn.SymneuroError as error:
    ...     print(error)
    A number of nodes must be a whole number above 0, not 0.
    """


class SymneuroWarning(UserWarning):
    """A result that needs care. The message says why.

    To stop at such results:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SymneuroWarning)
    """


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("symneuro."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SymneuroWarning, stacklevel=level)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name closest to `name`, or nothing if none is close."""
    known = list(known)
    close = [other for other in known if other.casefold() == name.casefold()]
    folded = {other.casefold(): other for other in known}
    close = close or [folded[other] for other in difflib.get_close_matches(name.casefold(), folded, 1, 0.5)]
    return f" Did you mean {close[0]!r}?" if close else ""


def unknown(kind: str, name: object, known: Iterable[str]) -> SymneuroError:
    """The error for a name that is not among the known ones, with a hint."""
    known = list(known)
    left_out = len(known) - _MOST_NAMES_LISTED
    listed = ", ".join(known[:_MOST_NAMES_LISTED]) + (f" and {left_out} more" if left_out > 0 else "")
    choices = f" Choose from: {listed}." if known else " There are none to choose from."
    return SymneuroError(f"Unknown {kind} {str(name)!r}.{suggestion(str(name), known)}{choices}")
