"""Formats crack growth results as sentences and numbers, for the terminal and the HTML report."""

import math

from ...risk.fracture import DistributionFit, EifsResult, FractureResult, LifeResult
from ...risk.fracture.fitting.results import RateFit, SizingTest, SurveyResult
from ...risk.fracture.results import IntervalSearch, SystemResult
from ...schemas.findings import notes_in
from ...schemas.fracture.quantities import UNITS
from ...schemas.wording import confidence, counted, one_in, rounded_up, significant, whole

# What `ndescope fracture` can report.
_Fit = DistributionFit | RateFit | SurveyResult
AnyResult = FractureResult | LifeResult | EifsResult | SystemResult | _Fit

MISSES = {"independent": "are independent", "lasting": "repeat"}
CAUSES = {
    "depth": "the crack reaches the largest size allowed",
    "toughness": "K reaches the toughness",
    "net section": "the section that is left yields or is severed",
}
_MAX_ROWS = 10


def chance(probability: float) -> str:
    """Format a probability as engineers do, rounding up: 0.000352107 becomes "3.53e-4"."""
    probability = float(rounded_up(probability))
    if probability == 0 or probability >= 0.01:
        return f"{probability:.3g}"
    digits, exponent = f"{probability:.2e}".split("e")
    return f"{digits}e{int(exponent)}"


def life_in_words(missions: float) -> str:
    """A life, rounded down, so that it never reads longer than it is."""
    if math.isinf(missions):
        return "no failure"
    return whole(int(missions)) if missions >= 100 else f"{int(missions * 100) / 100:g}"


def critical_size(result: LifeResult) -> str:
    """The critical initial flaw size, with its unit."""
    size, unit = result.critical_initial_size, UNITS[result.case.units].length
    return "unlimited" if math.isinf(size) else f"{significant(size)} {unit}"


def table_missions(missions: int) -> list[int]:
    """The first and last missions, and round numbers between."""
    steps = (step * 10**power for power in range(7) for step in (1, 2, 5))
    step = next(step for step in steps if missions <= step * _MAX_ROWS)
    return sorted({1, *range(step, missions, step), missions})


def headline(result: FractureResult) -> str:
    """The probability of failure by the last mission, in one sentence."""
    top, span = max(result.pof), counted(result.missions, "mission")
    last = result.pof[top][-1]
    if not result.resolved[top][-1]:
        return f"The sample cannot resolve the probability of failure within {span}."
    odds = f", or {one_in(last)}" if 1e-12 < last < 0.1 else ""
    if result.epistemic == 1:
        return f"The probability that one part fails within {span} is {chance(last)}{odds}."
    return (
        f"With {confidence(top)} confidence, the probability that one part fails within {span} "
        f"is at most {chance(last)}{odds}."
    )


def life_headline(result: LifeResult) -> str:
    """The deterministic life and cause of failure, in words."""
    flaw = f"A flaw of {significant(result.initial_size)} {UNITS[result.case.units].length}"
    if result.failure_cause is None:
        return f"{flaw} does not grow to failure."
    return (
        f"{flaw} fails after {life_in_words(result.missions_to_failure)} missions, when "
        f"{CAUSES[result.failure_cause]}. With a factor of {result.life_factor:g}, the life is "
        f"{life_in_words(result.factored_life)} missions."
    )


def interval_headline(result: FractureResult) -> str:
    """What the search for the longest inspection interval found, for both kinds of misses."""
    if (search := result.interval) is None:
        return ""
    target = f"a POF of {chance(search.target_pof)} with {confidence(search.confidence)} confidence"
    if search.longest == result.missions:
        return f"The part meets {target} with no inspection in service."
    answers = " ".join(
        f"If misses {MISSES[kind]}, {_longest(each.interval)}."
        for kind, each in result.by_misses.items()
        if each.interval
    )
    return f"The target is {target}. {answers or 'No inspection interval meets it.'}"


def _longest(search: IntervalSearch) -> str:
    if search.longest is None:
        return "even the shortest inspection interval does not meet it"
    return f"every inspection interval up to {counted(search.longest, 'mission')} meets it"


def misses_headline(result: FractureResult) -> str:
    """The POF for both kinds of misses, side by side, if they differ."""
    top, kinds = max(result.pof), result.by_misses
    if len({each.pof[top][-1] for each in kinds.values()}) < 2:
        return ""
    first, second = (
        f"{chance(each.pof[top][-1])}{'' if each.resolved[top][-1] else ' (not resolved)'} if "
        f"misses {MISSES[kind]}"
        for kind, each in kinds.items()
    )
    return f"It is {first}, and {second}."


def gap_from_published(result: FractureResult) -> str:
    """How far this result's probabilities are from the published ones."""
    ratios = [row.ours / row.pof for row in result.published if row.pof and row.ours is not None]
    if not ratios:
        return ""
    span = " to ".join(dict.fromkeys(significant(each, 2) for each in (min(ratios), max(ratios))))
    return f"This result's probabilities of failure are {span} times the published ones."


def breakthrough(result: LifeResult) -> str:
    """When a crack that grows on reaches the far side of the wall."""
    if (missions := result.missions_to_breakthrough) is None:
        return ""
    return f"The crack breaks through the wall at mission {life_in_words(missions)}."


def rates_headline(fit: RateFit) -> str:
    """The fitted growth constants, the data behind them and their valid range, in words."""
    count, unit = len(fit.coefficients), UNITS[fit.units].k
    return (
        f"From {counted(len(fit.points), 'growth rate')} of {counted(count, 'specimen')}, the "
        f"exponent is {fit.m:.4g} and the median of C is {fit.C:.3g}. They hold from "
        f"{fit.band[0][0]:.3g} to {fit.band[-1][0]:.3g} {unit}, at the stress ratio of the tests."
    )


def survey_headline(result: SurveyResult) -> str:
    """How many flaws a part holds, before and after its routine inspection."""
    return (
        f"A part holds on average {significant(result.before[0])} flaws of {result.sizes[0]:.3g} "
        f"{result.size_unit} or more, and {significant(result.after[0])} after inspection by "
        f"{result.routine}."
    )


def sizing_verdict(test: SizingTest) -> str:
    """Whether two methods size flaws alike."""
    first, second = test.methods
    verdict = {"alike": "size", "differ": "do not size", "not_shown": "are not shown to size"}
    return (
        f"{first} and {second} {verdict[test.status]} flaws alike. On {len(test.pairs):,} flaws, "
        f"{second} reads {test.ratio:.3g} times the size (90% interval {test.low:.3g} to "
        f"{test.high:.3g})."
    )


def system_headline(result: SystemResult) -> str:
    """The answer for a system, in one sentence."""
    top, span = max(result.pof), counted(result.missions, "mission")
    parts = counted(sum(part.count for part in result.parts), "part")
    if not result.resolved:
        return f"The sample cannot resolve the probability of failure of every part within {span}."
    return (
        f"With {confidence(top)} confidence, the probability that any of {parts} fails within "
        f"{span} is at most {chance(result.pof[top][-1])}. The reliability is "
        f"{reliability(result.pof[top][-1])}."
    )


def reliability(pof: float) -> str:
    """Format 1 - `pof`, rounded down to two digits past its last nine."""
    digits = min(12, 2 - math.ceil(math.log10(pof))) if pof else 0
    return f"{math.floor((1 - pof) * 10**digits) / 10**digits:.{digits}f}"


def text_of(result: AnyResult) -> str:
    """The result as the terminal shows it."""
    match result:
        case FractureResult():
            lines = _run_lines(result)
        case LifeResult():
            lines = _life_lines(result)
        case DistributionFit():
            lines = [f"Fitted to {counted(len(result.values), 'value')}:", result.toml]
            lines += _family_lines(result)
        case EifsResult():
            lines = _eifs_lines(result)
        case RateFit():
            lines = [rates_headline(result), result.toml]
        case SurveyResult():
            lines = [survey_headline(result), *map(sizing_verdict, result.sizing)]
            lines += ["For the table [flaws] of a case, at 95% confidence:", result.toml]
        case SystemResult():
            lines = [system_headline(result), *_part_lines(result)]
    lines += [f"Warning: {warning}" for warning in result.warnings]
    lines += [f"Note: {note}" for note in notes_in(result.findings)]
    return "\n".join(filter(None, lines))


def _run_lines(result: FractureResult) -> list[str]:
    rows = [["Mission", *(f"POF at {confidence(each)}" for each in result.pof)]]
    for mission in table_missions(result.missions):
        cells = [
            chance(curve[mission - 1]) + ("" if result.resolved[each][mission - 1] else " ?")
            for each, curve in result.pof.items()
        ]
        rows.append([whole(mission), *cells])
    life = f"Deterministic: {life_headline(result.deterministic)}" if result.deterministic else ""
    lines = [headline(result), misses_headline(result), *_table(rows, 14)]
    return [*lines, interval_headline(result), life, " ".join(result.case.choices)]


def _table(rows: list[list[str]], width: int) -> list[str]:
    return ["".join(cell.rjust(width) for cell in row) for row in rows]


def _family_lines(fit: DistributionFit) -> list[str]:
    rows = [
        [each.distribution, f"{each.weight:.0%}", f"{each.low:.4g}", f"{each.high:.4g}"]
        for each in fit.families
    ]
    return _table([["Family", "Support", "Lowest 0.1%", "Highest 0.1%"], *rows], 17)


def _part_lines(result: SystemResult) -> list[str]:
    return [
        f"{part.case}: {part.count:,} x "
        f"{chance(part.pof)}{'' if part.resolved else ' (not resolved)'}, which is "
        f"{part.share:.0%} of the risk."
        for part in result.parts
    ]


def _life_lines(result: LifeResult) -> list[str]:
    size = critical_size(result)
    span = f"{result.life_factor:g} x {counted(result.missions, 'mission')}"
    critical = f"The critical initial flaw size for {span} is {size}."
    return [life_headline(result), breakthrough(result), critical, " ".join(result.case.choices)]


def _eifs_lines(result: EifsResult) -> list[str]:
    sizes, unit = [flaw.initial_size for flaw in result.flaws], UNITS[result.case.units].length
    span = f"{significant(min(sizes))} to {significant(max(sizes))} {unit}"
    fitted = f"size = {result.fit.toml}" if result.fit else ""
    warnings = [f"Warning: {each}" for each in result.fit.warnings] if result.fit else []
    return [f"Initial flaw sizes of {counted(len(sizes), 'crack')}: {span}.", fitted, *warnings]
