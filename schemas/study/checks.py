"""Faults that lie between a study file's tables, where one table alone looks right."""

import difflib
import re
from collections.abc import Iterator

from ..fields import (
    CODES,
    COUNT_FIELDS,
    LIST_FIELDS,
    REJECTION_FIELDS,
    TEXT_FIELDS,
    UNIT_FIELDS,
    fold,
)
from ..findings import Problem
from ..wording import quote
from .assessment import metres_in
from .study_file import Study, StudyFile

# Each rule takes one bit of a 64-bit mask.
MOST_EXCLUSIONS = 50
SETTLE = "SETTLE"

# Misspelt, any of these would be carried along as mere text, and the counts would change.
_DECISIVE_FIELDS = (
    *CODES,
    *COUNT_FIELDS,
    *LIST_FIELDS,
    *UNIT_FIELDS,
    "feature_id",
    "updated_at",
    "form_id",
    "post_hone_result",
    "post_hone_at",
)

_Fault = tuple[tuple[str | int, ...], str, str]


def study_problems(study_file: StudyFile) -> list[Problem]:
    """Every such fault, each with its line."""
    checks = (
        _required_fields,
        _own_fields,
        _versions,
        _codes,
        _shaping,
        _exclusions,
        _groups,
        _sizes,
    )
    return [
        *_unsettled_lines(study_file),
        *(
            study_file.problem(key_path, what, remedy)
            for check in checks
            for key_path, what, remedy in check(study_file.study)
        ),
    ]


def _unsettled_lines(study_file: StudyFile) -> Iterator[Problem]:
    """A draft marks each doubt that could lower the risk, and does not run until it is settled."""
    for found in re.finditer(rf"^# {SETTLE}: (.*(?:\n#   .*)*)", study_file.text, re.MULTILINE):
        question = found[1].replace("\n#   ", " ")
        line = study_file.text.count("\n", 0, found.start()) + 1
        remedy = f"When you have settled this, delete the comment that is marked {SETTLE}."
        yield Problem(question, remedy, str(study_file.path), line)


def _required_fields(study: Study) -> Iterator[_Fault]:
    if not study.sources:
        yield ("sources",), "there is no source.", 'Add [[sources]] with path = "exports/*.csv".'
    mapped = set(study.mapped_fields)
    if "inspected_at" not in mapped:
        yield ("fields",), "[fields] lacks inspected_at.", 'Add inspected_at = ["its column"].'
    if mapped.isdisjoint(REJECTION_FIELDS):
        what = "[fields] gives no way to see a rejection."
        yield (
            ("fields",),
            what,
            "Map result, rejected_features or features_rejected, or add [sources.limits].",
        )
    elif mapped.isdisjoint(("result", "features_inspected", "inspected_features")):
        what = "[fields] gives no way to count the inspections."
        yield ("fields",), what, "Map result, features_inspected or inspected_features."


def _own_fields(study: Study) -> Iterator[_Fault]:
    seen = set()
    for field in study.carried_fields:
        key = re.sub(r"[\s-]", "_", fold(field))
        near = [f for f in _DECISIVE_FIELDS if f not in study.mapped_fields and _is_slip(key, f)]
        if near or key in (*TEXT_FIELDS, *_DECISIVE_FIELDS, "inspected_at", "flaw_size"):
            remedy = f"Write {(near or [key])[0]}, or give a field of your own a less similar name."
            yield ("fields", field), f"{quote(field)} is not a field, but nearly.", remedy
        elif key in seen or not field.isprintable() or not key:
            what = f"{quote(field)} cannot be told from another field's name."
            yield ("fields", field), what, "Rename it."
        seen.add(key)


def _is_slip(typed: str, meant: str) -> bool:
    """Whether at most one letter is wrong, missing, extra or out of place."""
    shared = difflib.SequenceMatcher(None, typed, meant).get_matching_blocks()
    return max(len(typed), len(meant)) - sum(block.size for block in shared) <= 1


def _versions(study: Study) -> Iterator[_Fault]:
    if study.versions and not study.fields.get("form_version"):
        what = "[versions] cannot apply, because [fields] lacks form_version."
        yield ("fields",), what, 'Add form_version = ["its column"].'
    seen = set()
    for version, fields in study.versions.items():
        if "form_version" in fields:
            what = "form_version cannot depend on the form version."
            yield ("versions", version, "form_version"), what, "Move its names to [fields]."
        if fold(version) in seen:
            yield ("versions", version), f"version {quote(version)} is given twice.", "Join them."
        seen.add(fold(version))


def _codes(study: Study) -> Iterator[_Fault]:
    for field, codes in study.values.items():
        if field not in CODES:
            what = f"[values.{field}] is not a known table."
            yield ("values", field), what, f"Only these fields have codes: {', '.join(CODES)}."
            continue
        meaning = {code: code for code in CODES[field]}
        for code, spellings in codes.items():
            if code not in CODES[field]:
                what = f"{quote(code)} is not a {field} code."
                yield ("values", field, code), what, f"Use one of: {', '.join(CODES[field])}."
                continue
            for spelling in spellings:
                if (other := meaning.setdefault(fold(spelling), code)) != code:
                    what = f"{quote(spelling)} cannot mean both {other} and {code}."
                    yield ("values", field, code), what, "Keep it under one of them."


def _shaping(study: Study) -> Iterator[_Fault]:
    if "post_hone_at" in study.mapped_fields and "post_hone_result" not in study.mapped_fields:
        what = "post_hone_at needs post_hone_result."
        yield ("fields", "post_hone_at"), what, 'Add post_hone_result = ["its column"].'
    rejections = {"reject", *map(fold, study.values.get("result", {}).get("reject", ()))}
    for index, source in enumerate(study.sources):
        for spelling in (each for each in source.empty if fold(each) in rejections):
            what = f"{quote(spelling)} cannot mean both an empty cell and a rejection."
            yield ("sources", index, "empty"), what, "Take it out of empty."


def _exclusions(study: Study) -> Iterator[_Fault]:
    if len(study.exclude) > MOST_EXCLUSIONS:
        what = f"there are {len(study.exclude)} exclusions; the limit is {MOST_EXCLUSIONS}."
        yield ("exclude", MOST_EXCLUSIONS), what, "Join some of them with OR or IN."


def _groups(study: Study) -> Iterator[_Fault]:
    usable = [f for f in study.mapped_fields if f in TEXT_FIELDS or f in study.carried_fields]
    for field in study.similitude.fields:
        if field not in usable:
            what = f"{quote(field)} is not a mapped text field."
            key = "by" if field in study.similitude.by else "cluster"
            yield ("similitude", key), what, f"Map it under [fields], or use: {', '.join(usable)}."


def _sizes(study: Study) -> Iterator[_Fault]:
    tail, fracture = study.tail, study.fracture
    if bool(study.pod) != bool(fracture):
        given, lacking = ("pod", "fracture") if study.pod else ("fracture", "pod")
        yield (given,), f"[{given}] needs [{lacking}].", "Add it, or remove both."
    if fracture and "flaw_size" not in study.mapped_fields:
        what = "[fracture] needs the sizes of the finds, but [fields] lacks flaw_size."
        yield ("fracture",), what, 'Add flaw_size = ["its column"].'
    if tail and tail.critical is None and not fracture:
        yield ("tail",), "tail.critical is missing.", "Add it, or a [fracture] case that gives it."
    if tail and tail.unit and fracture and metres_in(tail.unit) != metres_in(fracture.size_unit):
        what = "tail.unit and fracture.size_unit both give the unit of flaw_size, but differ."
        yield ("tail", "unit"), what, "Make them the same."
