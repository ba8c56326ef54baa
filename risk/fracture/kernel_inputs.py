"""Turns a batch of parts' quantities into the rows that the kernel reads."""

import numpy as np

from ...schemas.fracture.loads import ALTERNATING, STRESSES, Stress
from .geometries.solution import Solution
from .kernel.lanes import HUGE
from .parts import Parts, Values
from .variables import DECIBELS

_SMALL_CRACK = {"si": 38.1e-6, "us": 0.0015}


def geometry_inputs(parts: Parts, solution: Solution) -> dict[str, Values]:
    """The part's dimensions, and the range in which its solution is valid."""

    def get(name: str) -> Values:
        return np.clip(parts.get("geometry", name, default=HUGE), 1e-12, HUGE)

    section = solution.section(get)
    return section._asdict() | {
        "cracks": float(parts.case.geometry.cracks),
        "failure_depth": np.minimum(get("failure_depth"), section.wall),
    }


def material_inputs(parts: Parts, solution: Solution) -> dict[str, Values]:
    """The growth equation's constants, and the strengths at which the part fails."""

    def get(name: str, default: Values = np.nan) -> Values:
        return parts.get("material", name, default=default)

    inputs = {
        "log_coefficient": np.log(get("C")),
        "exponent": get("m", get("n")),
        "toughness": np.clip(get("toughness"), 1e-12, HUGE),
        "yield_strength": np.clip(get("yield_strength", HUGE), 1e-12, HUGE),
        "threshold": get("threshold"),
    }
    if parts.case.material.law == "paris":
        return inputs
    a0, a1 = closure_constants(get("alpha"), get("smax_over_flow"))
    # The version 4 threshold is the version 3 one, given this dK0.
    from_version_4 = get("dK1") / (1 - a0) ** (1 + get("Cth_plus"))
    critical_k = inputs["toughness"]
    if parts.case.material.Bk is not None:
        plane_strain = 2.5 * (inputs["toughness"] / inputs["yield_strength"]) ** 2
        relative = get("Ak") * parts.get("geometry", "thickness") / plane_strain
        critical_k = critical_k * (1 + get("Bk") * np.exp(-(relative**2)))
    return inputs | {
        # A thin sheet's extra toughness belongs to a crack that runs through it.
        "toughness": critical_k if solution.runs_through else inputs["toughness"],
        "critical_k": critical_k,
        "threshold": get("dK0", from_version_4),
        "p": get("p"),
        "q": get("q"),
        "cth_plus": get("Cth_plus"),
        "cth_minus": get("Cth_minus"),
        "small_crack": get("small_crack", _SMALL_CRACK[parts.case.case.units]),
        "a0": a0,
        "a1": a1,
        "log_open": np.log(1 - a0),
    }


def closure_constants(alpha: Values, smax_over_flow: Values) -> tuple[Values, Values]:
    """A0 and A1 of Newman's crack opening function."""
    a0 = (0.825 - 0.34 * alpha + 0.05 * alpha**2) * np.cos(np.pi * smax_over_flow / 2) ** (
        1 / alpha
    )
    return a0, (0.415 - 0.071 * alpha) * smax_over_flow


def stress_inputs(
    parts: Parts, stresses: tuple[Stress, ...], stress_factor: Values
) -> dict[str, Values]:
    """The residual stress, and each stress's factor from the location and the scatter."""
    case = parts.case
    located = case.location.scales if case.location else ()
    scattered = STRESSES if case.scatter.applies_to == "whole" else ALTERNATING
    level = 10 ** (parts.get(*DECIBELS) / 20)
    return {"residual": parts.get("residual", "stress")} | {
        f"{stress}_scale": (stress_factor if stress in located else 1.0)
        * (level if stress in scattered else 1.0)
        for stress in stresses
    }
