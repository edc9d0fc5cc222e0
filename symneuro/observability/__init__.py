"""What to record: how well sensors observe the state and the parameters of a model, or a recording."""

from typing import TYPE_CHECKING

from symneuro.lazy import on_demand

if TYPE_CHECKING:
    from symneuro.observability.analysis import observe
    from symneuro.observability.formulas import SensorFormulas
    from symneuro.observability.from_data import svdo
    from symneuro.observability.placement import place_sensors
    from symneuro.observability.report import ObservabilityReport, Sensor, SensorSearch
    from symneuro.observability.svdo_report import ChannelScores, SvdoReport

__all__ = [
    "ChannelScores",
    "ObservabilityReport",
    "Sensor",
    "SensorFormulas",
    "SensorSearch",
    "SvdoReport",
    "observe",
    "place_sensors",
    "svdo",
]

_HOMES = {
    "analysis": ["observe"],
    "formulas": ["SensorFormulas"],
    "from_data": ["svdo"],
    "placement": ["place_sensors"],
    "report": ["ObservabilityReport", "Sensor", "SensorSearch"],
    "svdo_report": ["ChannelScores", "SvdoReport"],
}

if not TYPE_CHECKING:
    __getattr__, __dir__ = on_demand(__name__, _HOMES)
