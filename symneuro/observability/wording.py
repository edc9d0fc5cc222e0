"""A report in words and in a table, for the terminal and for the page."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from symneuro.observability.algebra import size
from symneuro.tables import aligned

if TYPE_CHECKING:
    from sympy import Expr

    from symneuro.observability.report import ObservabilityReport, Sensor, SensorSearch

UNNAMED = "model"

_WIDTH = 100
_LONGEST_DETERMINANT = 48
_MOST_NAMES = 6
_LONGEST_NAME = 40
_CLOSEST_RATIO = 1.05


def as_text(report: ObservabilityReport) -> str:
    header, *rows = table(report)
    lines = aligned(header, rows)
    remarks = [
        textwrap.fill(note, _WIDTH, initial_indent="* ", subsequent_indent="  ") for note in notes(report)
    ]
    blocks = ([title(report), conditions(report)], lines, remarks, [report.advice])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def title(report: ObservabilityReport) -> str:
    return "Observability" if report.model_name == UNNAMED else f"Observability of {report.model_name}"


def conditions(report: ObservabilityReport) -> str:
    settings = report.settings
    parts = [_counted(len(report.states), "state")]
    if report.unknown:
        parts.append(f"unknown {_listed(report.unknown)}")
    if settings["inputs"]:
        parts.append(f"known input {_listed(settings['inputs'])}")
    if settings["max_order"] is not None:
        parts.append(f"orders up to {settings['max_order']}")
    if settings["regime"] is not None:
        parts.append(f"regime {settings['regime']}")
    if report.time is not None:
        first, last = settings["transient"], settings["transient"] + settings["duration"]
        stepping = f"step {settings['dt']:g}" if settings["dt"] else f"tolerance {settings['tolerance']:g}"
        parts.append(f"t in [{first:g}, {last:g}), {stepping}, {len(report.time):,} samples")
    if settings["horizon"] is not None:
        parts.append(f"horizon {settings['horizon']:g}")
    if settings["scales"] is not None:
        parts.append("scaled units")
    return "; ".join(parts)


def table(report: ObservabilityReport) -> list[list[str]]:
    """The header, and a row for each sensor."""
    sensors = list(report.sensors.values())
    columns = {"sensor": [short_name(sensor) for sensor in sensors]}
    if report.settings["horizon"] is not None:
        columns["gramian"] = [_ratio_text(sensor.gramian) for sensor in sensors]
    if not report.settings["rank_only"]:
        columns["delta"] = list(map(delta_text, sensors))
        columns["eta"] = ["-" if sensor.eta is None else f"{sensor.eta:#.3g}" for sensor in sensors]
    columns["rank"] = [f"{sensor.rank}/{report.dimension}{'?' * (not sensor.certain)}" for sensor in sensors]
    columns["hidden"] = [_listed(sensor.hidden) or "none" for sensor in sensors]
    if report.settings["at"] is not None:
        columns["rank at state"] = [f"{sensor.rank_at}/{report.dimension}" for sensor in sensors]
        columns["hidden at state"] = [_listed(sensor.hidden_at or ()) or "none" for sensor in sensors]
    if any(len(sensor.orders) > 1 for sensor in sensors):
        columns["orders"] = [_listed(list(map(str, sensor.orders.values()))) for sensor in sensors]
    if not report.settings["rank_only"]:
        determinants = list(map(short_determinant, sensors))
        if any(found is not None for found in determinants):
            columns["determinant"] = ["too long" if found is None else str(found) for found in determinants]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def short_name(sensor: Sensor) -> str:
    is_long = len(sensor.name) > _LONGEST_NAME and len(sensor.orders) > _MOST_NAMES
    return _listed(list(sensor.orders)) if is_long else sensor.name


def delta_text(sensor: Sensor) -> str:
    return _ratio_text(sensor.delta) + (f" ±{sensor.spread:.0%}" if sensor.converged is False else "")


def _ratio_text(ratio: float | None) -> str:
    return "-" if ratio is None else f"{ratio:.2e}" if ratio else "0"


def short_determinant(sensor: Sensor) -> Expr | None:
    """The determinant, if it fits in a table."""
    determinant = sensor.formulas.determinant
    if determinant is None or size(determinant) > _LONGEST_DETERMINANT:
        return None
    return determinant if len(str(determinant)) <= _LONGEST_DETERMINANT else None


def notes(report: ObservabilityReport) -> list[str]:
    """The report's notes, and then the sensors', each once."""
    about: dict[str, list[str]] = {}
    for sensor in report.sensors.values():
        for note in (*sensor.notes, *_confounded(sensor)):
            about.setdefault(note, []).append(short_name(sensor))
    return [*report.notes, *(f"{_named(names)}: {note}" for note, names in about.items())]


def _confounded(sensor: Sensor) -> list[str]:
    groups = [f"{{{_listed(group)}}}" for group in sensor.confounded]
    return [f"Confounded, so only combinations can be recovered: {_listed(groups)}."] if groups else []


def depends_on_units(rival: Sensor, *, scaled: bool) -> str:
    other = "the model's own units" if scaled else "units taken from the orbit (`scaled`, --scaled)"
    return (
        f"The order depends on units: in {other}, {short_name(rival)} comes first. "
        "Go by the units in which equal errors in the states would matter equally to you."
    )


def advice(report: ObservabilityReport, rival: Sensor | None) -> str:
    """`rival` is the sensor that is best in the other units, if that is another."""
    if rival is None:
        return _recommendation(report)
    other = "the model's own" if report.settings["scales"] else "scaled"
    return f"{_recommendation(report)} In {other} units, {short_name(rival)} comes first."


def _recommendation(report: ObservabilityReport) -> str:
    best = report.best
    full = [sensor for sensor in report.sensors.values() if not sensor.hidden]
    whole = "the whole state and the unknowns" if report.unknown else "the whole state"
    sees = f"observes {whole}" if best.certain else f"appears to observe {whole}"
    name = short_name(best)
    if not full:
        if best.gramian:
            return f"Record {name}: its derivatives hide {_listed(best.hidden)}, but its course does not."
        is_parameter = not set(best.hidden).isdisjoint(report.unknown)
        fix = "fix one of those by other means" if is_parameter else "record one of those as well"
        return (
            f"No sensor here observes {whole}: {name} comes closest, "
            f"and leaves {_listed(best.hidden)} hidden, so {fix}."
        )
    if best.delta == 0:
        return f"Drive the model onto another orbit: {name} {sees} elsewhere, but not on this one."
    if len(full) == 1:
        rivals = ", which no other sensor here does" if len(report.sensors) > 1 else ""
        return f"Record {name}: it {sees}{rivals}."
    if best.gramian:
        return f"Record {name}: it {sees}, and no sensor here has a better conditioned Gramian."
    if best.delta is None:
        names = _named([short_name(sensor) for sensor in full if sensor.delta is None])
        return f"Record any of {names}: each {sees}, and there is no delta to tell them apart."
    second, other = full[1], short_name(full[1])
    if not second.delta:
        return f"Record {name}: it {sees}, and no other sensor here has a delta to set against it."
    ratio = best.delta / second.delta
    # Two means are in no order while their ranges, of twice the spread each way, overlap.
    if ratio < _CLOSEST_RATIO or ratio * (1 - 2 * (best.spread or 0)) <= 1 + 2 * (second.spread or 0):
        cause = "too close" if best.converged and second.converged else "too unsettled"
        return f"Record {name} or {other}: each {sees}, and their deltas are {cause} to rank."
    times = f"{float(f'{ratio:.2g}'):,g}"
    return f"Record {name}: it {sees}, with a delta {times} times that of {other}, the next best."


def searched(search: SensorSearch) -> str:
    """What a search for sensors did and found."""
    among = f"among {_counted(search.candidates, 'signal')}"
    if search.size is None:
        return f"No set {among} will do, as all of them together leave something hidden."
    sets = f"{_counted(search.found, 'set')} of {search.size}"
    if search.strategy == "exhaustive":
        return f"An exhaustive search {among} found {sets}, and no smaller one."
    verdict = (
        "No smaller one exists, but others may be better" if search.smallest else "A smaller one may exist"
    )
    return f"A greedy search {among}, guided by the dependency graph, found {sets}. {verdict}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _named(sensors: Sequence[str]) -> str:
    return _listed(sensors, "; " if any("," in name for name in sensors) else ", ")


def _listed(names: Sequence[str], between: str = ", ") -> str:
    if len(names) <= _MOST_NAMES:
        return between.join(names)
    return f"{between.join(names[: _MOST_NAMES - 1])} and {len(names) - _MOST_NAMES + 1} more"
