"""Oracles: a full load, and a plain Python list that undergoes the same changes. All exact."""

import random
from collections import Counter
from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ndescope.ingest.databases import part_files, postgres_copy, ranges, snapshot
from ndescope.ingest.databases.ranges import RangeChecksum, plan_partitions, spans_over

START = datetime(2024, 1, 1)
INSERT = "insert into holes values (:id, :form, :result, :changed)"


def create(database, rows):
    database.run("create table holes (id bigint, form text, result text, changed timestamp null)")
    database.run(INSERT, rows)


def hole(number, day, result="pass"):
    changed = None if day is None else str(START + timedelta(days=day))
    return {"id": number, "form": f"F{number // 4}", "result": result, "changed": changed}


def as_text(rows):
    return Counter((str(r["id"]), r["form"], r["result"], r["changed"]) for r in rows)


@pytest.fixture
def small_parts(monkeypatch, request):
    monkeypatch.setattr(ranges, "PART_ROWS", 25)
    monkeypatch.setattr(ranges, "SMALL_FILE_ROWS", getattr(request, "param", 25))
    monkeypatch.setattr(postgres_copy, "_BATCH_BYTES", 500)
    monkeypatch.setattr(ranges, "_MAX_SPANS", 3)
    monkeypatch.setattr(snapshot, "_CELLS_AT_ONCE", 200)
    monkeypatch.setattr(part_files, "_BYTES_IN_MEMORY", 5000)


def change_something(database, rows, today, chance):
    """One of the things that happen to a production table, done to it and to `rows`."""

    def delete(number):
        database.run("delete from holes where id = :id", {"id": number})
        rows[:] = [row for row in rows if row["id"] != number]

    def insert(*new):
        database.run(INSERT, list(new))
        rows.extend(new)

    old, fresh = chance.choice(rows), max(row["id"] for row in rows) + chance.choice([1, 1, 9000])
    flipped = {**old, "result": "reject" if old["result"] == "pass" else "pass"}
    match chance.choice(["new", "late", "null", "bulk", "twin", "edit", "quiet", "gone", "swap"]):
        case "new":
            insert(*(hole(fresh + n, today + n / 24) for n in range(chance.randint(1, 9))))
        case "late":
            insert(hole(fresh, chance.choice([today - 9, 0, -400]), "reject"))
        case "null":
            insert(hole(fresh, None, chance.choice(["reject", None])))
        case "bulk":
            insert(*(hole(fresh + n, 7) for n in range(30)))
        case "twin":
            insert(old, old)
        case "edit":
            delete(old["id"])
            insert({**flipped, "changed": hole(0, today)["changed"]})
        case "quiet":
            delete(old["id"])
            insert(flipped)
        case "gone":
            delete(old["id"])
        case "swap":
            delete(old["id"])
            insert({**old, "id": fresh})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "cursor", "look_back", "small_parts"),
    [(1, "changed", 0, 25), (2, "changed", 2, 2), (3, "id", 0, 25), (4, None, None, 4)],
    indirect=["small_parts"],
)
def test_incremental_load_equals_a_rebuild(database, nights, small_parts, seed, cursor, look_back):
    chance = random.Random(seed)
    rows = [hole(number - 20, chance.randrange(40)) for number in range(70)]
    create(database, rows)
    for today in range(40, 52):
        for _ in range(chance.randrange(5)):
            change_something(database, rows, today, chance)
        stored = nights.load(cursor=cursor, look_back=look_back)
        assert stored == nights.load(cursor=cursor, look_back=look_back, full=True)
        assert Counter(nights.rows(stored)) == as_text(rows)
        assert nights.frame(stored)["__line__"].is_unique().all()


def test_physical_order_of_rows_changes_nothing(database, nights, small_parts):
    rows = [hole(number, number % 9 or None) for number in range(300)]
    create(database, rows)
    first = nights.load(cursor="changed")
    database.run("delete from holes")
    database.run(INSERT, rows[::-1])
    assert nights.load(cursor="changed", full=True) == first


def test_a_night_reads_only_the_look_back_and_what_changed(database, nights, small_parts, fetched):
    create(database, [hole(number, number // 5) for number in range(500)])
    first = nights.load(cursor="changed")
    assert sum(fetched) == 500
    fetched.clear()
    database.run(INSERT, [hole(500, 100)])
    database.run("delete from holes where id = 12")
    second = nights.load(cursor="changed")
    # Days 97 to 99 are looked back at, day 100 is new, and day 2 has lost one of its five rows.
    assert sum(fetched) == 15 + 1 + 4
    assert len(set(second.tables[0].parts) - set(first.tables[0].parts)) == 2
    assert second.sha256 != first.sha256


@pytest.mark.parametrize(
    ("cursor", "changed"),
    [
        ("changed", "timestamp '2020-01-01' + n * interval '1 hour'"),
        ("changed", "date '2024-01-01'"),
        (None, "null::date"),
    ],
    ids=["over the years", "all on one day", "no cursor"],
)
def test_evidence_grows_with_the_change(postgres, nights, monkeypatch, cursor, changed):
    """Under random ids, 120 new rows and a deletion store under 0.3 MB, of 1.3 MB or more."""
    monkeypatch.setenv("NDE_DB_URL", postgres.url)
    rows = f"""select cast(md5(cast(n as text)) as uuid) as id, {changed} as changed,
        date '2020-01-01' + n / 24 as day from generate_series"""
    postgres.run(f"create table holes as {rows}(1, 70000) n")
    first = nights.load(cursor=cursor)
    postgres.run(f"insert into holes {rows}(70001, 70120) n")
    postgres.run("delete from holes where id = cast(md5('77') as uuid)")
    second = nights.load(cursor=cursor)

    def size(parts):
        return sum(nights.store.path("raw", part).stat().st_size for part in parts)

    old, new = set(first.tables[0].parts), set(second.tables[0].parts)
    assert (second.rows, second) == (70119, nights.load(cursor=cursor, full=True))
    assert size(new - old) < 300_000 < 1_300_000 < size(old)


def test_a_large_source_has_few_files_but_small_ones_at_its_newest_end():
    parts = plan_partitions({day: RangeChecksum(1000, 0) for day in range(10_000)})
    assert len(parts) < 100
    assert len(parts[-1].keys) <= 4


def test_a_cursor_may_be_text_that_starts_with_a_date(database, nights, fetched):
    database.run("create table holes (id bigint, form text, result text, changed text)")
    rows = [hole(number, number) for number in range(400)]
    rows += [{**hole(400, 0), "changed": "1/2/24"}, hole(401, None)]
    database.run(INSERT, rows)
    nights.load(cursor="changed", look_back=0)
    database.run("delete from holes where id = 31")
    database.run("update holes set result = 'reject' where id = 366")
    rows[366]["result"] = "reject"
    del rows[31]
    assert Counter(nights.rows(nights.load(cursor="changed", look_back=0))) == as_text(rows)
    assert sum(fetched) == 402 + 1


def test_an_unchanged_source_is_not_read_again(database, nights, fetched):
    create(database, [hole(number, number) for number in range(10)])
    first = nights.load()
    assert nights.load() == first
    assert sum(fetched) == 10


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_bytes(b"x")])
def test_a_damaged_part_is_read_again(database, nights, small_parts, harm):
    rows = [hole(number, number // 5) for number in range(100)]
    create(database, rows)
    first = nights.load(cursor="changed")
    harm(nights.store.path("raw", first.tables[0].parts[0]))
    assert Counter(nights.rows(nights.load(cursor="changed"))) == as_text(rows)


def test_another_query_or_a_renamed_column_means_a_full_read(database, nights, fetched):
    create(database, [hole(number, number) for number in range(50)])
    nights.load(cursor="changed")
    nights.load(cursor="changed", query="select * from holes")
    database.run("alter table holes rename column result to verdict")
    stored = nights.load(cursor="changed", query="select * from holes")
    assert sum(fetched) == 150
    assert stored.tables[0].columns == ("id", "form", "verdict", "changed")


def test_an_emptied_table_comes_back_empty(database, nights):
    create(database, [hole(1, 1)])
    nights.load(cursor="changed")
    database.run("delete from holes")
    assert nights.load(cursor="changed").rows == 0


@given(st.dictionaries(st.none() | st.integers(-(2**41), 2**41), st.integers(1, 900_000)))
def test_parts_hold_each_range_once_and_are_bounded(counts):
    checksums = {key: RangeChecksum(rows, 0) for key, rows in counts.items()}
    parts = plan_partitions(checksums)
    assert Counter(key for part in parts if not part.bucket for key in part.keys) == Counter(
        checksums.keys()
    )
    assert all(sum(counts[k] for k in p.keys) / p.buckets <= ranges.PART_ROWS for p in parts)


@given(st.sets(st.integers(0, 400), min_size=1), st.randoms(use_true_random=False))
def test_spans_cover_what_they_say(keys, chance):
    wanted = {key for key in keys if chance.random() < 0.5}
    spans, covered = spans_over(wanted, dict.fromkeys(keys))
    assert wanted <= covered == {key for key in keys if any(a <= key <= b for a, b in spans)}
