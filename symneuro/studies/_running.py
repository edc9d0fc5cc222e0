"""Find the studies, run one, and keep what it found."""

from __future__ import annotations

import inspect
import math
import os
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from numbers import Integral
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from symneuro.errors import SymneuroError, unknown
from symneuro.studies._claims import Claim, Picture
from symneuro.tables import aligned

if TYPE_CHECKING:
    from symneuro.signals.containers import Signals


@dataclass(frozen=True, repr=False)
class Reproduction:
    """The claims and the pictures of one study."""

    study: str
    title: str
    claims: tuple[Claim, ...]
    pictures: tuple[Picture, ...]

    def to_records(self) -> list[dict[str, Any]]:
        """The claims in strict JSON's types."""
        return [
            {
                "study": self.study,
                "claim": claim.claim,
                "published": _plain(claim.published),
                "measured": _plain(claim.measured),
                "tolerance": claim.tolerance,
                "agrees": claim.agrees,
                "note": claim.note,
            }
            for claim in self.claims
        ]

    def save_pictures(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Draw each picture to STUDY-NAME.png in the folder, which is made if need be."""
        from matplotlib import pyplot

        from symneuro import plot

        place = made_folder(folder)
        paths = [place / f"{self.study}-{picture.name}.png" for picture in self.pictures]
        for picture, path in zip(self.pictures, paths, strict=True):
            figure = picture.draw()
            try:
                plot.save(figure, path)
            finally:
                pyplot.close(figure)
        return paths

    def __repr__(self) -> str:
        notes = list(dict.fromkeys(claim.note for claim in self.claims if claim.note))
        rows = [("claim", "published", "measured", "tolerance", "agrees")]
        for claim in self.claims:
            verdict = "yes" if claim.agrees else "NO"
            verdict += f" [{notes.index(claim.note) + 1}]" if claim.note else ""
            rows.append(
                (claim.claim, _text(claim.published), _text(claim.measured), claim.tolerance, verdict)
            )
        table = aligned(rows[0], rows[1:])
        count = f"{sum(claim.agrees for claim in self.claims)} of {len(self.claims)} claims agree."
        footnotes = (f"[{number}] {note}" for number, note in enumerate(notes, start=1))
        return "\n".join([f"{self.study}: {self.title}", "", *table, "", count, *footnotes])


def _plain(value: float | str | None) -> float | str | None:
    if value is None or isinstance(value, str):
        return value
    return int(value) if isinstance(value, Integral) else float(value) if math.isfinite(value) else None


def _text(value: float | str | None) -> str:
    plain = _plain(value)
    return "-" if plain is None else f"{plain:.4g}" if isinstance(plain, float) else str(plain)


def made_folder(folder: str | os.PathLike[str]) -> Path:
    place = Path(os.path.expanduser(folder))  # noqa: PTH111 (Path raises on an unknown user)
    try:
        place.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SymneuroError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from error
    return place


def study_names() -> list[str]:
    found = pkgutil.iter_modules(import_module("symneuro.studies").__path__)
    return sorted(module.name for module in found if not (module.ispkg or module.name.startswith("_")))


def _module(study: str) -> ModuleType:
    if study not in study_names():
        raise unknown("study", study, study_names())
    return import_module(f"symneuro.studies.{study}")


def _title(module: ModuleType) -> str:
    return (inspect.getdoc(module) or "").partition("\n")[0]


def titles() -> dict[str, str]:
    """The title of each study, by its name.

    >>> "aguirre_2017_coefficients" in titles()
    True
    """
    return {study: _title(_module(study)) for study in study_names()}


def record_wanted(study: str) -> str | None:
    """For a study that analyses the user's record, a message that says which and how to give it."""
    wanted = getattr(_module(study), "RECORD", None)
    return wanted and (
        f"The study {study} needs a record of {wanted}. Give it with `symneuro reproduce {study} --record "
        "FILE` (record=). Add --rate HZ if the file has no times, and --columns A,B to choose the channels."
    )


def reproduce(study: str, *, record: Any = None, **reading: Any) -> Reproduction:
    """Run a study. The result prints as a table of its claims, those that fail included.

    Args:
        record: For a study of your own data: a file, or anything that `as_signals` takes.
        reading: Options for `read_signals` or `as_signals`, such as `rate` and `columns`.

    >>> reproduce("aguirre_2017_coefficients").claims[0].agrees
    True
    """
    module, wanted = _module(study), record_wanted(study)
    if wanted and record is None:
        raise SymneuroError(wanted)
    if not wanted and (record is not None or reading):
        raise SymneuroError(f"The study {study} makes its own data. Leave out the record and its options.")
    found = list(module.run(_signals(record, reading)) if wanted else module.run())
    for one in found:
        if not isinstance(one, Claim | Picture):
            raise SymneuroError(f"The study {study} yields {one!r:.60}. Yield only Claims and Pictures.")
    claims = tuple(one for one in found if isinstance(one, Claim))
    return Reproduction(
        study, _title(module), claims, tuple(one for one in found if isinstance(one, Picture))
    )


def _signals(record: Any, reading: Mapping[str, Any]) -> Signals:
    """Flaws are let through, because they may lie in channels that the study does not use."""
    from symneuro.io.recordings import read_signals
    from symneuro.signals.containers import ANY_FLAW, as_signals

    read: Callable[..., Signals] = read_signals if isinstance(record, str | os.PathLike) else as_signals
    options = list(inspect.signature(read).parameters)[1:]
    for option in reading:
        if option not in options:
            raise unknown("option for reading this record", option, options)
    return read(record, **{"allow": ANY_FLAW, **reading})
