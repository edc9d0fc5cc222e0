"""What follows from a model's equations: equilibria, cycles, chaos and the stability of synchrony."""

from typing import TYPE_CHECKING

from symneuro.lazy import on_demand

if TYPE_CHECKING:
    from symneuro.dynamics.branches import Bifurcation, BifurcationDiagram, Branch, follow_equilibria
    from symneuro.dynamics.cycles import LimitCycle, PhaseResponse, limit_cycle
    from symneuro.dynamics.diagrams import OrbitDiagram, orbit_diagram
    from symneuro.dynamics.exponents import LyapunovSpectrum, lyapunov
    from symneuro.dynamics.firing import FiringRateCurve, IntervalDiagram, firing_rate_curve, interval_diagram
    from symneuro.dynamics.planes import PhasePlane, phase_plane
    from symneuro.dynamics.rest import Equilibrium, equilibria
    from symneuro.dynamics.sections import ReturnMap, Section, poincare_section, return_map
    from symneuro.dynamics.synchrony import MasterStability, master_stability

__all__ = [
    "Bifurcation",
    "BifurcationDiagram",
    "Branch",
    "Equilibrium",
    "FiringRateCurve",
    "IntervalDiagram",
    "LimitCycle",
    "LyapunovSpectrum",
    "MasterStability",
    "OrbitDiagram",
    "PhasePlane",
    "PhaseResponse",
    "ReturnMap",
    "Section",
    "equilibria",
    "firing_rate_curve",
    "follow_equilibria",
    "interval_diagram",
    "limit_cycle",
    "lyapunov",
    "master_stability",
    "orbit_diagram",
    "phase_plane",
    "poincare_section",
    "return_map",
]

_HOMES = {
    "branches": ["Bifurcation", "BifurcationDiagram", "Branch", "follow_equilibria"],
    "cycles": ["LimitCycle", "PhaseResponse", "limit_cycle"],
    "diagrams": ["OrbitDiagram", "orbit_diagram"],
    "exponents": ["LyapunovSpectrum", "lyapunov"],
    "firing": ["FiringRateCurve", "IntervalDiagram", "firing_rate_curve", "interval_diagram"],
    "planes": ["PhasePlane", "phase_plane"],
    "rest": ["Equilibrium", "equilibria"],
    "sections": ["ReturnMap", "Section", "poincare_section", "return_map"],
    "synchrony": ["MasterStability", "master_stability"],
}

if not TYPE_CHECKING:
    __getattr__, __dir__ = on_demand(__name__, _HOMES)
