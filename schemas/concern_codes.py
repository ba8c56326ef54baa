"""The concerns that a study can raise, gravest first. `--fail-on` takes these codes."""

from collections.abc import Sequence

from .findings import InputError

MEANINGS = {
    "quarantined": "unreadable records were set aside",
    "unread": "a file, a sheet or some cells were not read, and could hold a rejection",
    "totals_differ": "a file's own totals differ from what was read in it",
    "vanished": "a rejection seen by an earlier run is gone from the source",
    "erased": "a later edit of a form removed a rejection",
    "silent_version": "a form version shows no rejections, and its field for them is empty",
    "look_alike": "a physical part or a feature may be counted twice, under two names",
    "after_window": "the rate after the study's window is above the bound",
    "outside_method": "the parts are castings, forgings, welds or additive",
    "process_change": "the process changed after the study's window",
    "premise": "the critical initial flaw size is below the detectable size",
    "critical_flaw": "a flaw was measured above the critical size, and is not counted in the bound",
    "unstable": "the rate of crack-like rejections changed over time, in all or one part number",
    "above_baseline": "the rate since the frozen baseline is higher than in it",
    "clustered": "the cracks are on too few physical parts, lots or tools to be independent",
    "dissimilar": "part numbers, or the groups of another named field, differ in rate",
    "mixed_methods": "the records mix NDE methods",
    "mixed_materials": "the records mix materials",
    "above_count_bound": "flaw sizes or crack growth give more than the count-based bound",
    "too_few_inspections": "there are fewer than 5,000 inspections",
    "above_target": "the bound is not below the study's target",
    "rollup": "a physical part or a vehicle is at a higher likelihood level than one feature",
    "unresolved": "some rejections have no passing reinspection and no ruling",
    "late_pass": "a rejection was cleared by a pass that came more than 90 days later",
    "stale_ruling": "a ruling clears nothing, because its evidence has changed since it was made",
    "unsigned_ruling": "a ruling clears a rejection, and lacks a name or a date",
    "unexplained_window": "the window sets rejections aside, and no reason is given",
    "unmatched_rejections": "a crack lacks a date, a part number, or its inspections",
    "initial_unstable": "the rate of initial rejections changed over time",
    "stray_dates": "a few inspections are dated years away from the rest",
    "tail": "the tail of flaw sizes could not be fitted, or its fit carries warnings",
    "crack_growth": "crack growth gave no probability of failure, or it carries warnings",
    "open_items": "items of the applicability checklist are open",
}
CONCERN_CODES: tuple[str, ...] = tuple(MEANINGS)


def chosen_concerns(fail_on: str | Sequence[str]) -> list[str]:
    """The codes in a list, or between commas. An unknown one is bad input."""
    written = fail_on if isinstance(fail_on, str) else ",".join(fail_on)
    chosen = {code.strip().replace("-", "_") for code in written.split(",")} - {""}
    if unknown := sorted(chosen.difference(CONCERN_CODES)):
        raise InputError.of("general.unknown_concern", value=unknown[0], known=CONCERN_CODES)
    return sorted(chosen)
