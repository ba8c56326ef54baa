"""Each analysis as a typed function, and as a Prefect flow."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ndescope.flows._descope.sequence import run_study
    from ndescope.flows._fracture._flow import fracture_flow
    from ndescope.flows._fracture._from_data import equivalent_initial_flaws, fit_distribution
    from ndescope.flows._fracture._run import fracture_life, run_fracture
    from ndescope.flows._nightly.flow import descope_flow
    from ndescope.flows._pod._flow import pod_flow
    from ndescope.flows._pod._run import run_pod
    from ndescope.reports._descope_result import DescopeResult
    from ndescope.schemas._pod_study import (
        DemonstrationStudy,
        DesignStudy,
        HitMissStudy,
        SignalStudy,
    )

# Loaded on first use: Prefect, numba and polars each take long to import.
_MODULE_OF: dict[str, str] = {
    "run_study": "_descope.sequence",
    "DescopeResult": "_descope.sequence",
    "descope_flow": "_nightly.flow",
    "run_fracture": "_fracture._run",
    "fracture_life": "_fracture._run",
    "fracture_flow": "_fracture._flow",
    "fit_distribution": "_fracture._from_data",
    "equivalent_initial_flaws": "_fracture._from_data",
    "run_pod": "_pod._run",
    "pod_flow": "_pod._flow",
    "DemonstrationStudy": "_pod._run",
    "DesignStudy": "_pod._run",
    "HitMissStudy": "_pod._run",
    "SignalStudy": "_pod._run",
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
