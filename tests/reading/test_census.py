"""The census catches a layout that drops a rejection. Here one is made to."""

import pytest

from ndescope.ingest.files import LINE, Hints, name_keys, read_tables
from ndescope.ingest.files.table import Columns
from ndescope.schemas import InputError
from ndescope.schemas.study.read_options import ReadOptions
from support import saving

NAMES = ["Day", "Hole", "Result", "Qty Rej"]
HINTS = Hints(
    results=name_keys(["Result"]),
    indications=name_keys(["Qty Rej"]),
    codes=frozenset({"ok", "nok"}),
    rejection_codes=frozenset({"nok"}),
)
SAVED = {"csv": saving.delimited, "xlsx": lambda rows: saving.xlsx({"Log": rows})}


def read(path):
    tables = read_tables(path, ReadOptions(), expected=NAMES, name="log", hints=HINTS)
    return sum(table.collect().height for table in tables)


@pytest.mark.parametrize(("kind", "count"), [("csv", 5), ("csv", 2_000), ("xlsx", 5)])
@pytest.mark.parametrize(("result", "rejected", "value"), [(" NOK", "0", "NOK"), ("", "2", "2")])
def test_a_dropped_row_is_missed(tmp_path, monkeypatch, kind, count, result, rejected, value):
    rows = [NAMES, *(["2024-03-14", f"H{i}", "OK", "0"] for i in range(count))]
    rows[-2][2:] = [result, rejected]
    (path := tmp_path / "log").write_bytes(SAVED[kind](rows))
    assert read(path) == count
    whole = Columns.batch

    def without(line):
        return lambda *given, **keys: (rows := whole(*given, **keys)).filter(rows[LINE] != line)

    monkeypatch.setattr(Columns, "batch", without(2))
    assert read(path) == count - 1
    monkeypatch.setattr(Columns, "batch", without(count))
    with pytest.raises(InputError) as stop:
        read(path)
    (found,) = stop.value.findings
    assert (found.code, found.place.line) == ("census.lost", count)
    assert found.values["value"].strip() == value
