"""Fills in the POD study checklist of NASA/TM-20220013822, appendix E, from a study's result.

The items keep their original numbers, and their wording is shortened.
"""

from ...risk.pod import PodResult
from ...risk.pod.curve_study.false_calls import FALSE_CALL_LIMIT
from ...risk.pod.curve_study.results import DesignCheck

_ITEMS = {
    1: "A statistician takes part from planning to report.",
    2: "The design follows from the intended uses, and from transfer to flight parts.",
    3: "The study and its specimens are made for one NDE method.",
    4: "The threshold's derivation is on record, and everyone uses that threshold.",
    5: "Raw signals, images and indicated locations are kept with the calls.",
    6: "Inspector training is on record, and matches field practice.",
    7: "Geometry, material and flaws are like those in the field, or harder.",
    8: "Flaws are natural or induced, such as fatigue cracks.",
    9: "A materials engineer found the induced flaws representative or conservative.",
    10: "Flaw production is on record, mimics service, and does not ease detection.",
    11: "Inspectors cannot guess where a flaw lies.",
    12: "Earlier POD studies informed the flaw sizes.",
    13: "Sizes run from rarely found to nearly always found.",
    14: "Sizes straddle the threshold's size and stop short of saturation.",
    15: "Sizes run from about a3 to about a97.",
    16: "Sizes are evenly spaced on the model's scale.",
    17: "About half the flaws are in the transition, and 30% to 50% of calls are misses.",
    18: "Nominal sizes are replicated across the range.",
    19: "There are 40 or more flaws.",
    20: "There are 60 or more flaws.",
    21: "There are enough unflawed sites: 40 for signals, 60 for hit/miss.",
    22: "Inspectors are a random sample of the population of interest.",
    23: "There are 10 or more inspectors.",
    24: "How and why the inspectors were chosen is on record.",
    25: "Independent sizing of the flaws was planned from the start.",
    26: "Every flaw was sized independently.",
    27: "The protocol is written down and independently monitored.",
    28: "A test monitor attends at every facility.",
    29: "Everyone gets the same briefing, tried first in a dry run.",
    30: "The specimens' initial state was examined and photographed.",
    31: "Specimens are cleaned harmlessly after each inspection, and checked for wear.",
    32: "Doubtful specimens are kept out of the primary set.",
    33: "Separate specimens are set aside for practice.",
    34: "Inspections are blind.",
    35: "Every inspector inspects every specimen.",
    36: "Specimens ship in fitted cases, and are checked before and after.",
    37: "Labels are random and reveal nothing about the flaws.",
    38: "Only those who oversee the study hold the key to the labels.",
    39: "Each inspector gets the specimens in a different random order.",
    40: "Inspection grids suit the method's resolution and field use.",
    41: "Sessions last as long as in the field, with fatigue in mind.",
    42: "Specimens are broken open only after a first review of the data.",
    43: "One model serves all inspectors.",
    44: "False-call probability comes from the mean and deviation of the noise.",
    45: "False-call probability comes from the count of false calls.",
    46: "Each inspector shows at most 1% false calls, with 50% confidence.",
    47: "The Standard NDE flaw size covers 90% of inspectors with 50% confidence.",
    48: "The spread of a90/95 is taken in the original units.",
    49: "The inspectors' a90/95 were examined for outliers and clusters.",
    50: "The analysis is recorded well enough to be reproduced.",
    51: "A full report and a summary specification exist.",
}
_NOT_FOR = {"hitmiss": {4, 14, 19, 44}, "signal": {15, 17, 20, 45}}


def shown_status(check: DesignCheck) -> str:
    """A check's status, or "rounded" if false calls pass only by the guidebook's rounding."""
    over = check.name == "false calls" and (check.value or 0) > FALSE_CALL_LIMIT
    return "rounded" if over and check.status == "met" else check.status


def checklist(result: PodResult) -> list[tuple[int, str, str]]:
    """The number, text and status of each item that applies: "open" if the data cannot tell."""
    statuses = {43: "met", 50: "met"}
    for check in sorted(result.design_checks, key=lambda check: check.status == "not_met"):
        if check.status != "unknown":
            statuses |= dict.fromkeys(check.items, shown_status(check))
    methods = {each.false_calls and each.false_calls.method for each in result.inspectors}
    if None not in methods:
        statuses |= {45: "met", 44: "not_met" if "binomial" in methods else "met"}
    if spread := result.spread:
        statuses |= {48: "met", 47: "met" if spread.coverage >= 0.9 else "not_met"}
    numbers = [number for number in _ITEMS if number not in _NOT_FOR[result.analysis]]
    return [(number, _ITEMS[number], statuses.get(number, "open")) for number in numbers]
