"""Who drives whom, in a recording or a run."""

from typing import TYPE_CHECKING

from symneuro.lazy import on_demand

if TYPE_CHECKING:
    from symneuro.reconstruction.correlograms import CorrelogramReconstruction, from_correlograms
    from symneuro.reconstruction.links import Link
    from symneuro.reconstruction.pair_analysis import CouplingFunctions, coupling_functions
    from symneuro.reconstruction.pair_function import CouplingFunction, Similarity, WinfreeSplit
    from symneuro.reconstruction.phases import PhaseReconstruction, from_phases
    from symneuro.reconstruction.preparation import to_phases
    from symneuro.reconstruction.rate_result import RateReconstruction
    from symneuro.reconstruction.rates import from_rates
    from symneuro.reconstruction.result import Reconstruction
    from symneuro.reconstruction.scoring import Score
    from symneuro.reconstruction.spikes import PulseReconstruction, from_spikes
    from symneuro.reconstruction.voltages import from_voltages

__all__ = [
    "CorrelogramReconstruction",
    "CouplingFunction",
    "CouplingFunctions",
    "Link",
    "PhaseReconstruction",
    "PulseReconstruction",
    "RateReconstruction",
    "Reconstruction",
    "Score",
    "Similarity",
    "WinfreeSplit",
    "coupling_functions",
    "from_correlograms",
    "from_phases",
    "from_rates",
    "from_spikes",
    "from_voltages",
    "to_phases",
]

_HOMES = {
    "correlograms": ["CorrelogramReconstruction", "from_correlograms"],
    "links": ["Link"],
    "pair_analysis": ["CouplingFunctions", "coupling_functions"],
    "pair_function": ["CouplingFunction", "Similarity", "WinfreeSplit"],
    "phases": ["PhaseReconstruction", "from_phases"],
    "preparation": ["to_phases"],
    "rate_result": ["RateReconstruction"],
    "rates": ["from_rates"],
    "result": ["Reconstruction"],
    "scoring": ["Score"],
    "spikes": ["PulseReconstruction", "from_spikes"],
    "voltages": ["from_voltages"],
}

if not TYPE_CHECKING:
    __getattr__, __dir__ = on_demand(__name__, _HOMES)
