"""Each analysis as a typed function, and as a Prefect flow."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..risk.assessment.result import DescopeResult
    from ..schemas.pod_study import DemonstrationStudy, DesignStudy, HitMissStudy, SignalStudy
    from .descope import descope_flow
    from .fracture import fracture_flow
    from .pod import pod_flow
    from .steps.descope import run_study
    from .steps.fracture import fracture_life, run_fracture
    from .steps.fracture_inputs import equivalent_initial_flaws, fit_distribution
    from .steps.pod import run_pod

# Loaded on first use: Prefect, numba and polars each take long to import.
_MODULE_OF: dict[str, str] = {
    "run_study": "steps.descope",
    "DescopeResult": "steps.descope",
    "descope_flow": "descope",
    "run_fracture": "steps.fracture",
    "fracture_life": "steps.fracture",
    "fracture_flow": "fracture",
    "fit_distribution": "steps.fracture_inputs",
    "equivalent_initial_flaws": "steps.fracture_inputs",
    "run_pod": "steps.pod",
    "pod_flow": "pod",
    "DemonstrationStudy": "steps.pod",
    "DesignStudy": "steps.pod",
    "HitMissStudy": "steps.pod",
    "SignalStudy": "steps.pod",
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
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
