"""Collects the errors in the input, so that one attempt shows as many of them as it can."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from ...schemas.findings import Finding, InputError, names_in_message

_MAX_PROBLEMS_SHOWN = 30
# With more files than this, and more variants, all findings of one kind become one.
_MAX_VARIANTS_SHOWN = 5


@dataclass
class Problems:
    """The errors so far. A run stops after the first step with any, unless `keep_going` is set."""

    keep_going: bool = False
    found: list[Finding] = field(default_factory=list)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep the findings of an `InputError` in the block, in place of raising it."""
        try:
            yield
        except InputError as error:
            self.found += error.findings

    def end_step(self) -> None:
        if not self.keep_going:
            self.stop_if_any()

    def stop_if_any(self) -> None:
        """Raise an error whose text is a summary. Its `findings` has each place and each fix."""
        if not self.found:
            return
        found = tuple(dict.fromkeys(self.found))
        shown = merge_repeats(found)
        if not self.keep_going and (more := len(shown) - _MAX_PROBLEMS_SHOWN) > 0:
            shown[_MAX_PROBLEMS_SHOWN:] = [Finding.error("run.more_problems", count=more)]
        error = InputError(*shown)
        error.findings = found
        raise error


def merge_repeats(findings: Iterable[Finding]) -> list[Finding]:
    """Merge a problem that occurs in many files into one finding, with a count of the files."""
    kinds: defaultdict[tuple[object, ...], list[Finding]] = defaultdict(list)
    for finding in findings:
        kinds[_kind_of(finding)].append(finding)
    return [shown for kind in kinds.values() for group in _groups(kind) for shown in _merged(group)]


def _kind_of(finding: Finding) -> tuple[object, ...]:
    """Its code, its column, and what its message names apart from `value` and numbers."""
    named = [finding.values.get(name) for name in names_in_message(finding.code) if name != "value"]
    about = [value for value in named if type(value) not in (int, float)]
    return finding.code, finding.place.column, repr(about)


def _groups(kind: list[Finding]) -> Iterable[list[Finding]]:
    """The findings that differ only in their place and `count`, or all of them if they are many."""
    variants: defaultdict[str, list[Finding]] = defaultdict(list)
    for finding in kind:
        variants[repr({**finding.values, "count": None})].append(finding)
    tables = {finding.place.table for finding in kind}
    return variants.values() if min(len(tables), len(variants)) <= _MAX_VARIANTS_SHOWN else [kind]


def _merged(group: Sequence[Finding]) -> Sequence[Finding]:
    first = group[0]
    tables = dict.fromkeys(finding.place.table for finding in group)
    others = [table for table in tables if table not in (first.place.table, None)]
    if not others:
        return group
    _, *values = dict.fromkeys(str(finding.values.get("value")) for finding in group)
    merged = Finding.error(
        "run.repeated",
        first.place,
        first=first,
        others=others,
        has_sheets=any(finding.place.sheet for finding in group),
        other_values=values,
    )
    return [merged]
