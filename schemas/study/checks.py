"""Checks a study file for conflicts between its tables, each of which is valid by itself."""

import difflib
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ..fields import CANONICAL_FIELDS, CODES, REJECTION_FIELDS, TEXT_FIELDS, fold
from ..findings import Edit, Finding, Key, Place, Severity
from .assessment import metres_in
from .study_file import Study, StudyFile

# Each rule takes one bit of a 64-bit mask.
MAX_EXCLUSIONS = 50

# A misspelt field is carried along as mere text. For any but these, that would change the counts
# with no other error to show it.
_HARMLESS_IF_MISSPELT = (
    *("form_version", "feature_type", "method", "material", "inspector"),
    *("inspected_at", "flaw_size"),
)
_QUESTION = re.compile(r"^# SETTLE: (.*(?:\n#   .*)*)", re.MULTILINE)


def study_errors(study_file: StudyFile) -> list[Finding]:
    """All that stops the study before any record is read, each with its line."""
    return [*_open_questions(study_file), *_findings(study_file, "error")]


def study_warnings(study_file: StudyFile) -> list[Finding]:
    """Each key of the user's own that may be a misspelt field, but cannot change the counts."""
    return _findings(study_file, "warning")


def _findings(study_file: StudyFile, severity: Severity) -> list[Finding]:
    checks = (_required_fields, _own_fields, _versions, _codes, _shaping, _scope, _sizes)
    found = (finding for check in checks for finding in check(study_file.study))
    return [f.at(study_file.place(*f.place.key)) for f in found if f.severity == severity]


def _open_questions(study_file: StudyFile) -> Iterator[Finding]:
    """A draft does not run until each question that could lower the risk is settled."""
    for found in _QUESTION.finditer(study_file.text):
        place = Place(str(study_file.path), study_file.text.count("\n", 0, found.start()) + 1)
        yield Finding.question("study.unsettled", place, question=found[1].replace("\n#   ", " "))


def _error(code: str, key: Key, *fixes: Edit, **values: Any) -> Finding:
    """An error at a key. Each of `fixes` settles it by itself."""
    return Finding.error(code, Place(key=key), **values).fixed_by_any(fixes)


def _mappings(*fields: str) -> Iterable[Edit]:
    return (Edit("add", ("fields", field)) for field in fields)


def _field_needed(field: str, needed_by: str | None, key: Key) -> Finding:
    return _error("study.field_needed", key, *_mappings(field), field=field, needed_by=needed_by)


def _required_fields(study: Study) -> Iterator[Finding]:
    if not study.sources:
        yield _error("study.no_source", ("sources",), Edit("add", ("sources",)))
    mapped = set(study.mapped_fields)
    if "inspected_at" not in mapped:
        yield _field_needed("inspected_at", None, ("fields",))
    if mapped.isdisjoint(REJECTION_FIELDS):
        yield _error("study.no_rejections", ("fields",), *_mappings(*REJECTION_FIELDS))
    elif mapped.isdisjoint(counting := ("result", "features_inspected", "inspected_features")):
        yield _error("study.no_inspections", ("fields",), *_mappings(*counting))


def _own_fields(study: Study) -> Iterator[Finding]:
    seen = set()
    unmapped = [field for field in CANONICAL_FIELDS if field not in study.mapped_fields]
    for field in study.carried_fields:
        tables = {key: table for key, table in study.field_tables.items() if field in table}
        key, name = (*next(iter(tables)), field), re.sub(r"[\s-]", "_", fold(field))
        near = (each for each in unmapped if _is_one_letter_from(name, each))
        if meant := name if name in CANONICAL_FIELDS else next(near, None):
            renaming = []
            for outer, table in tables.items():
                names = [*table.get(meant, ()), *table[field]]
                renaming += [Edit("remove", (*outer, field)), Edit("set", (*outer, meant), names)]
            is_harmless = name != meant and meant in _HARMLESS_IF_MISSPELT
            make = Finding.warning if is_harmless else Finding.error
            finding = make("study.misspelt_field", Place(key=key), value=field, meant=meant)
            yield finding.fixed_by(*renaming)
        if name in seen or not field.isprintable() or not name:
            yield _error("study.ambiguous_field", key, value=field)
        seen.add(name)


def _is_one_letter_from(typed: str, meant: str) -> bool:
    """Whether at most one letter is wrong, missing, extra or out of place."""
    shared = difflib.SequenceMatcher(None, typed, meant).get_matching_blocks()
    return max(len(typed), len(meant)) - sum(block.size for block in shared) <= 1


def _versions(study: Study) -> Iterator[Finding]:
    if study.versions and not study.fields.get("form_version"):
        yield _field_needed("form_version", "[versions]", ("fields",))
    seen = set()
    for version, fields in study.versions.items():
        if "form_version" in fields:
            key = ("versions", version, "form_version")
            moves = (Edit("add", ("fields", "form_version"), n) for n in fields["form_version"])
            yield _error("study.version_of_version", key).fixed_by(Edit("remove", key), *moves)
        if fold(version) in seen:
            yield _error("study.repeated_version", ("versions", version), value=version)
        seen.add(fold(version))


def _codes(study: Study) -> Iterator[Finding]:
    for field, codes in study.values.items():
        if field not in CODES:
            yield _error(
                "study.field_without_codes", ("values", field), value=field, known=[*CODES]
            )
            continue
        meaning = {code: (code, code) for code in CODES[field]}
        for code, spellings in codes.items():
            key, known = ("values", field, code), CODES[field]
            if code not in known:
                finding = _error("study.unknown_code", key, value=code, field=field, known=known)
                for meant in known:
                    moves = (Edit("add", ("values", field, meant), each) for each in spellings)
                    finding = finding.fixed_by(Edit("remove", key), *moves)
                yield finding
                continue
            for text in spellings:
                other, first = meaning.setdefault(fold(text), (code, text))
                if other != code:
                    # A code always means itself.
                    fixes = [Edit("remove", key, text)]
                    fixes += [Edit("remove", ("values", field, other), first)] * (first != other)
                    yield _error("study.two_meanings", key, *fixes, value=text, codes=(other, code))


def _shaping(study: Study) -> Iterator[Finding]:
    if "post_hone_at" in study.mapped_fields and "post_hone_result" not in study.mapped_fields:
        yield _field_needed("post_hone_result", "post_hone_at", ("fields", "post_hone_at"))
    rejections = {"reject", *map(fold, study.values.get("result", {}).get("reject", ()))}
    for index, source in enumerate(study.sources):
        key = ("sources", index, "empty")
        for text in (each for each in source.empty if fold(each) in rejections):
            yield _error("study.empty_rejection", key, Edit("remove", key, text), value=text)


def _scope(study: Study) -> Iterator[Finding]:
    if (given := len(study.exclude)) > MAX_EXCLUSIONS:
        key = ("exclude", MAX_EXCLUSIONS)
        yield _error("study.too_many_exclusions", key, given=given, most=MAX_EXCLUSIONS)
    usable = [f for f in study.mapped_fields if f in TEXT_FIELDS or f in study.carried_fields]
    for field in (each for each in study.similitude.fields if each not in usable):
        name = "by" if field in study.similitude.by else "cluster"
        yield _error(
            "study.unknown_group",
            ("similitude", name),
            *_mappings(field),
            value=field,
            known=usable,
        )


def _sizes(study: Study) -> Iterator[Finding]:
    tail, fracture = study.tail, study.fracture
    if bool(study.pod) != bool(fracture):
        given, lacking = ("pod", "fracture") if study.pod else ("fracture", "pod")
        fixes = Edit("set", (lacking,)), Edit("remove", (given,))
        yield _error("study.half_a_link", (given,), *fixes, given=given, lacking=lacking)
    if fracture and "flaw_size" not in study.mapped_fields:
        yield _field_needed("flaw_size", "[fracture]", ("fracture",))
    if tail and tail.critical is None and not fracture:
        yield _error("study.no_critical_size", ("tail",), Edit("set", ("tail", "critical")))
    if tail and tail.unit and fracture and metres_in(tail.unit) != metres_in(fracture.size_unit):
        unit, size_unit = ("tail", "unit"), ("fracture", "size_unit")
        fixes = Edit("set", unit, fracture.size_unit), Edit("set", size_unit, tail.unit)
        yield _error("study.units_differ", unit, *fixes)
