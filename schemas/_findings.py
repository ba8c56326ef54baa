"""The concerns that a study can raise, gravest first. `--fail-on` takes these codes."""

MEANINGS = {
    "quarantined": "unreadable records were set aside",
    "vanished": "a rejection seen by an earlier run is gone from the source",
    "erased": "a later edit of a form removed a rejection",
    "outside_method": "the parts are castings, forgings, welds or additive",
    "process_change": "the process changed after the study's window",
    "unstable": "the rate of crack-like rejections changed over time",
    "above_baseline": "the rate since the frozen baseline is higher than in it",
    "dissimilar": "parts, or the groups of another named field, differ in rate",
    "mixed_methods": "the records mix NDE methods",
    "mixed_materials": "the records mix materials",
    "too_few_inspections": "there are fewer than 5,000 inspections",
    "above_target": "the bound is not below the study's target",
    "rollup": "a whole part or vehicle is at a higher likelihood level than one feature",
    "unresolved": "some rejections have no passing reinspection and no ruling",
    "unmatched_rejections": "crack-like rejections have no date, or no inspections on their part",
    "initial_unstable": "the rate of initial rejections changed over time",
    "stray_dates": "a few inspections are dated years away from the rest",
    "tail": "the tail of flaw sizes could not be fitted, or its fit carries warnings",
    "open_items": "items of the applicability checklist are open",
}
FINDINGS: tuple[str, ...] = tuple(MEANINGS)
