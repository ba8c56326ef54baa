"""The sentences and numbers that the terminal and the page share."""

import math

from ...risk.fracture import DistributionFit, EifsResult, FractureResult, LifeResult
from ...schemas.wording import counted, significant, whole
from . import AnyResult

LENGTH, STRESS = {"si": "m", "us": "in"}, {"si": "MPa", "us": "ksi"}
_MOST_ROWS = 10


def chance(probability: float) -> str:
    """0.000352107 as "3.52e-4", as engineers write a probability of failure."""
    if probability == 0 or probability >= 0.01:
        return f"{probability:.3g}"
    digits, exponent = f"{probability:.2e}".split("e")
    return f"{digits}e{int(exponent)}"


def level(confidence: float) -> str:
    """0.9 as "90%"."""
    return f"{100 * confidence:.6g}%"


def life_in_words(missions: float) -> str:
    """A life, rounded down, so that it never reads longer than it is."""
    if math.isinf(missions):
        return "no failure"
    return (
        whole(math.floor(missions)) if missions >= 100 else f"{math.floor(missions * 100) / 100:g}"
    )


def critical_size(result: LifeResult) -> str:
    """The critical initial flaw size, with its unit."""
    size = result.critical_initial_size
    return "unlimited" if math.isinf(size) else f"{significant(size)} {LENGTH[result.case.units]}"


def table_missions(missions: int) -> list[int]:
    """The first and last missions, and round numbers between."""
    steps = (step * 10**power for power in range(7) for step in (1, 2, 5))
    step = next(step for step in steps if missions <= step * _MOST_ROWS)
    return sorted({1, *range(step, missions, step), missions})


def headline(result: FractureResult) -> str:
    """The answer, in one sentence."""
    confidence, span = max(result.pof), counted(result.missions, "mission")
    last = result.pof[confidence][-1]
    if not result.resolved[confidence][-1]:
        return f"The sample cannot resolve the probability of failure within {span}."
    if result.epistemic == 1:
        return f"The probability of failure within {span} is {chance(last)}."
    return (
        f"With {level(confidence)} confidence, the probability of failure within {span} is at "
        f"most {chance(last)}."
    )


def life_headline(result: LifeResult) -> str:
    """The deterministic answer."""
    flaw = f"A flaw of {significant(result.initial_size)} {LENGTH[result.case.units]}"
    if result.failure_cause is None:
        return f"{flaw} does not grow to failure."
    return (
        f"{flaw} fails after {life_in_words(result.missions_to_failure)} missions, by "
        f"{result.failure_cause}. With a factor of {result.life_factor:g}, the life is "
        f"{life_in_words(result.factored_life)} missions."
    )


def interval_headline(result: FractureResult) -> str:
    """What the search for the longest inspection interval found."""
    if (search := result.interval) is None:
        return ""
    target = f"a POF of {chance(search.target_pof)} with {level(search.confidence)} confidence"
    if search.longest is None:
        return f"No inspection interval meets {target}."
    if search.longest == result.missions:
        return f"The part meets {target} with no inspection in service."
    return f"The longest interval that meets {target} is {counted(search.longest, 'mission')}."


def text_of(result: AnyResult) -> str:
    """The result as the terminal shows it."""
    match result:
        case FractureResult():
            lines = _run_lines(result)
        case LifeResult():
            lines = _life_lines(result)
        case DistributionFit():
            lines = [f"Fitted to {counted(len(result.values), 'value')}:", result.toml]
        case EifsResult():
            lines = _eifs_lines(result)
    return "\n".join([*filter(None, lines), *(f"Warning: {each}" for each in result.warnings)])


def _run_lines(result: FractureResult) -> list[str]:
    rows = [["Mission", *(f"POF at {level(each)}" for each in result.pof)]]
    for mission in table_missions(result.missions):
        cells = [
            chance(curve[mission - 1]) + ("" if result.resolved[each][mission - 1] else " ?")
            for each, curve in result.pof.items()
        ]
        rows.append([whole(mission), *cells])
    table = ["".join(cell.rjust(14) for cell in row) for row in rows]
    life = f"Deterministic: {life_headline(result.deterministic)}" if result.deterministic else ""
    return [headline(result), *table, interval_headline(result), life]


def _life_lines(result: LifeResult) -> list[str]:
    size = critical_size(result)
    span = f"{result.life_factor:g} x {counted(result.missions, 'mission')}"
    return [life_headline(result), f"The critical initial flaw size for {span} is {size}."]


def _eifs_lines(result: EifsResult) -> list[str]:
    sizes = [flaw.initial_size for flaw in result.flaws]
    span = f"{significant(min(sizes))} to {significant(max(sizes))} {LENGTH[result.case.units]}"
    fitted = f"size = {result.fit.toml}" if result.fit else ""
    doubts = [f"Warning: {each}" for each in result.fit.warnings] if result.fit else []
    return [f"Initial flaw sizes of {counted(len(sizes), 'crack')}: {span}.", fitted, *doubts]
