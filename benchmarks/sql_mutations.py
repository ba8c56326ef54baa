"""Changes each comparison and ordering in sql/, one at a time, to see if a test notices.

python benchmarks/sql_mutations.py [rules/duplicate ...]

It exits with 1 if a change survives that is not in `HARMLESS`, which says why each of those cannot
change a count.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pytest

from ndescope.sql import engine, rule_table

TESTS = Path(__file__).parents[1] / "tests"
OPPOSITES = {
    ">=": [">", "<="],
    ">": [">=", "<"],
    "<=": ["<", ">="],
    "<": ["<=", ">"],
    "=": ["<>"],
    "<>": ["="],
    "is distinct from": ["<>"],
    "is not distinct from": ["="],
    "min(": ["max("],
    "max(": ["min("],
    "least(": ["greatest("],
    "greatest(": ["least("],
    "arg_min(": ["arg_max("],
    "nulls last": ["nulls first"],
    "anti join": ["semi join"],
}
OPERATOR = re.compile(
    r"(?<= )(?:>=|<=|<>|[<>=]|is (?:not )?distinct from)(?= )|nulls last|anti join"
    r"|\b(?:min|max|least|greatest|arg_min)\("
)
# These only word the stories and the differences between runs.
NOT_COUNTING = ("models/stories", "history/changed_records")
# For each file, a pattern of the lines in which a change cannot alter a count, and the reason.
HARMLESS = {
    "audits/records_equal_fates": (" <> ", "a missing source is null in the other two tests too"),
    "models/calls": (r"max\(feature_id", "picks between spellings that differ in letter case"),
    "models/evidence": (" as turn,", "orders the sentences of a story that share one moment"),
    "rules/adjudications": (
        "ruling_id desc|outcome order by",
        "swaps rulings that have the same effect",
    ),
    "rules/counts_without_ids": ("passes >= 0", "only picks the cause that a story gives"),
    "rules/withdrawn": (">= 0$", "adds rows that withdraw nothing"),
}


def mutations(sql: str) -> Iterator[tuple[int, int, str]]:
    """Each change as the start and end of some text, and what replaces it."""
    code = re.sub(r"--.*", lambda comment: " " * len(comment[0]), sql)
    for found in OPERATOR.finditer(code):
        yield from ((*found.span(), other) for other in OPPOSITES[found[0]])
    for found in re.finditer(r"order by\s", code):
        for start, end in sort_keys(code, found.end()):
            key = re.fullmatch(r"(.*?)( desc)?( nulls last)?", code[start:end], re.DOTALL)
            yield start, end, key[1] + ("" if key[2] else " desc") + (key[3] or "")
    for found in re.finditer(r"^(?:where|having|qualify)\s", code, re.MULTILINE):
        yield *found.span(), f"{found[0]}false and "


def sort_keys(code: str, start: int) -> Iterator[tuple[int, int]]:
    depth = 0
    for place in range(start, len(code)):
        depth += {"(": 1, ")": -1}.get(code[place], 0)
        if depth < 0 or (depth == 0 and code[place] == ","):
            text = code[start:place]
            yield start + len(text) - len(text.lstrip()), start + len(text.rstrip())
            start = place + 1
        if depth < 0:
            return


def tests_for(name: str) -> list[str]:
    """The nearest tests first, as the first failure ends the trial."""
    if name.startswith("audits/"):
        return ["rules/test_audits.py"]
    if name.startswith("checks/") or name.partition("/")[2] in [r.name for r in rule_table.RULES]:
        return ["rules/test_rules_on_records.py"]
    return ["rules/test_rules_on_rejections.py"]


def is_noticed(name: str) -> bool:
    arguments = ["-x", "-q", "-p", "no:cacheprovider", *(str(TESTS / t) for t in tests_for(name))]
    with contextlib.redirect_stdout(io.StringIO()):
        return pytest.main([*arguments, "--tb=no"]) != 0


def main() -> int:
    tried, survivors = 0, []
    with tempfile.TemporaryDirectory() as scratch:
        engine.SQL_FOLDER = Path(shutil.copytree(engine.SQL_FOLDER, Path(scratch, "sql")))
        every = sorted(f"{p.parent.name}/{p.stem}" for p in engine.SQL_FOLDER.rglob("*.sql"))
        for name in sys.argv[1:] or [name for name in every if name not in NOT_COUNTING]:
            path, sql = engine.SQL_FOLDER / f"{name}.sql", engine.sql_text(name)
            if is_noticed(name):
                raise RuntimeError(f"The tests of {name} fail with no change made.")
            for start, end, new in mutations(sql):
                changed = sql[:start] + new + sql[end:]
                path.write_text(changed, encoding="utf-8")
                tried += 1
                if not is_noticed(name):
                    line = changed.split("\n")[changed.count("\n", 0, start)].strip()
                    pattern, reason = HARMLESS.get(name, ("^$", ""))
                    survivors.append(reason if re.search(pattern, line) else "")
                    print(f"{name}: {line} --", survivors[-1] or "SURVIVED", flush=True)
            path.write_text(sql, encoding="utf-8")
    harmful = [reason for reason in survivors if not reason]
    print(
        f"{tried} changes: {len(survivors)} survived, and {len(harmful)} of those are unexplained."
    )
    return bool(harmful)


if __name__ == "__main__":
    sys.exit(main())
