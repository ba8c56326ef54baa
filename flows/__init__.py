"""Provides each analysis as a typed function, and as a Prefect flow that takes the same steps.

`run_study` and `descope_flow` bound a descope's risk from its inspection history, `run_pod` and
`pod_flow` estimate a probability of detection, and `run_fracture` and `fracture_flow` grow cracks.

To read the source, start at `run_study` in `steps/descope.py`. `steps/` has the plain functions,
and `descope.py`, `pod.py` and `fracture.py` make them tasks. `commands/` reuses them without
keeping a run, and `nightly/` runs a study on a schedule and sends its alerts.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..risk.assessment.result import DescopeResult
    from ..schemas.pod.study import DemonstrationStudy, DesignStudy, HitMissStudy, SignalStudy
    from .descope import descope_flow
    from .fracture import fracture_flow
    from .pod import pod_flow
    from .steps.descope import run_study
    from .steps.fracture.analyses import fracture_life, run_fracture
    from .steps.fracture.fitting import equivalent_initial_flaws, fit_distribution
    from .steps.pod import run_pod

# Loaded on first use: Prefect, numba and polars each take long to import.
_NAMES_IN = {
    "descope": ("descope_flow",),
    "fracture": ("fracture_flow",),
    "pod": ("pod_flow",),
    "steps.descope": ("run_study", "DescopeResult"),
    "steps.fracture.analyses": ("run_fracture", "fracture_life"),
    "steps.fracture.fitting": ("fit_distribution", "equivalent_initial_flaws"),
    "steps.pod": ("run_pod", "DemonstrationStudy", "DesignStudy", "HitMissStudy", "SignalStudy"),
}

__all__: list[str] = [
    "DemonstrationStudy",
    "DescopeResult",
    "DesignStudy",
    "HitMissStudy",
    "SignalStudy",
    "descope_flow",
    "equivalent_initial_flaws",
    "fit_distribution",
    "fracture_flow",
    "fracture_life",
    "pod_flow",
    "run_fracture",
    "run_pod",
    "run_study",
]


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_IN.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
