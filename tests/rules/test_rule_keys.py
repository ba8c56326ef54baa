"""What the shortcuts read from a rule's SQL. Oracle: the meaning of that SQL."""

import duckdb
import pytest

from ndescope.sql.engine import sql_text
from ndescope.sql.shortcuts.key_search import linked_records
from ndescope.sql.shortcuts.rule_keys import analyse_rule

COLUMNS = ("record_id", "a", "b", "c")


def flag(condition, rest=""):
    return f"select *, {condition} as is_x from records {rest}"


def among(query):
    return f"with found as ({query}) " + flag("record_id in (select record_id from found)")


def keys_of(sql):
    def plain(texts):
        return " ".join(sorted(texts)).translate(str.maketrans("", "", '()"'))

    keys = analyse_rule(sql, COLUMNS).keys
    return [(plain(k.terms), plain(k.conditions - {"(TRUE)"}), plain([k.trigger])) for k in keys]


@pytest.mark.parametrize(
    ("sql", "keys"),
    [
        (flag("a > 1"), []),
        (flag("row_number() over (partition by a, b) > 1"), [("a b", "", "true")]),
        (flag("row_number() over (order by a) > 1"), [("", "", "true")]),
        (
            flag("sum(c) over (w order by c) > 1", "window w as (partition by a)"),
            [("a", "", "true")],
        ),
        (flag("min(c) filter (b) over (partition by a) < c"), [("a", "", "b is not false")]),
        (flag("b and min(c) over (partition by a) < c"), [("a", "", "b is not false")]),
        (flag("b or min(c) over (partition by a) < c"), [("a", "", "true")]),
        (flag("count(*) over (partition by a collate nocase, b) > 1"), [("b", "", "true")]),
        (flag("count(*) over (partition by is_abandoned, b) > 1"), [("b", "", "true")]),
        (
            among(
                "select record_id, lower(a) as k from records where b and not is_set_aside "
                "qualify row_number() over (partition by k) > 1"
            ),
            [("LOWERa", "b", "true")],
        ),
        (
            "with r as (select record_id, b as a from records), found as (from r qualify "
            "count(*) over (partition by a) > 1) "
            + flag("record_id in (select record_id from found)"),
            [("b", "", "true")],
        ),
    ],
)
def test_keys_are_in_the_records_own_columns_and_err_on_the_wide_side(sql, keys):
    assert keys_of(sql) == keys


@pytest.mark.parametrize(
    "sql",
    [
        flag("a > (select avg(a) from records)"),
        flag("a in (select b from records)"),
        flag("exists (from records as other where other.a = b)"),
        flag("record_id in (select a from records)"),
        flag("record_id in (select record_id + 1 from records)"),
        flag("record_id in (select record_id from records order by a limit 1)"),
        flag("record_id in (select distinct on (a) record_id from records)"),
        flag("count(*) over (partition by records) > 1"),
        flag("true", "where a"),
        flag("true", "inner join records as other using (a)"),
        among("select min(record_id) as record_id from records"),
        among("select record_id, unnest(a) as k from records"),
        among("from records union all from records"),
        "select * replace (1 as a), true as is_x from records",
        "select *, (",
    ],
)
def test_rule_that_may_compare_in_another_way_is_not_analysed(sql):
    assert analyse_rule(sql, COLUMNS) is None


@pytest.mark.parametrize(
    ("condition", "only_repeats"),
    [
        ("row_number() over w > 1", True),
        ("count(*) over w > 1 and b", True),
        ("min(c) over w < c or c < max(c) filter (b) over w", True),
        ("row_number() over w > 0", False),
        ("row_number() over w >= 1", False),
        ("count(*) over w > 1 or b", False),
        ("not count(*) over w > 1", False),
        ("count(*) filter (b) over w < 1", False),
        ("min(c) over w < b", False),
        ("sum(c) over w < 5", False),
        ("min(is_one) over w < is_other", False),
    ],
)
def test_only_a_rule_that_cannot_apply_to_a_lone_record_is_narrowed(condition, only_repeats):
    sql = flag(condition, "window w as (partition by a)")
    assert analyse_rule(sql, COLUMNS).flags_only_repeats is only_repeats


@pytest.mark.parametrize(
    ("name", "only_repeats"), [("superseded", True), ("incomplete", False), ("duplicate", True)]
)
def test_shipped_rules_keep_their_shortcuts(name, only_repeats):
    columns = (*COLUMNS, "updated_at", "inspected_at", "features", "rejections", "form_id")
    keys = analyse_rule(sql_text(f"rules/{name}"), (*columns, "per_form", "source", "line"))
    assert keys.flags_only_repeats is only_repeats


@pytest.mark.parametrize(
    ("length", "most", "linked"), [(4, 9, [0, 1, 2, 3]), (4, 3, None), (50, 99, None)]
)
def test_chain_of_shared_keys_is_followed_to_its_end_or_given_up(length, most, linked):
    both = flag("count(*) over (partition by a) > 1 or count(*) over (partition by b) > 1")
    with duckdb.connect() as connection:
        connection.execute(f"""
            create view after_0 as
            select i as record_id, i // 2 as a, (i + 1) // 2 as b from range({length}) as t(i)
            union all select 100, 100, 100""")
        ids = linked_records(connection, analyse_rule(both, COLUMNS).keys, "record_id = 0", most)
    assert (ids if ids is None else ids.to_list()) == linked
