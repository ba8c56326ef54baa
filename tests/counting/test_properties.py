"""The SQL against the plain loops of `support.plain_rules`, and what must never change a count."""

import random
from collections import Counter

import pytest

from support import plain_rules as plain
from support.studies import columns_of, counts_of, exclusion, fates_of, tally_of

KINDS = ["ids", "counts", "features"]
STUDY = {
    "settings": plain.SETTINGS,
    "tables": plain.HONE
    + "".join(exclusion(where, name) for name, where in plain.EXCLUDED_TYPES.items()),
}


def essence(tally):
    """All that a tally says, but for places in files."""
    tables = [tally.daily, *tally.groups.values(), tally.rejections.drop("source", "line", "story")]
    return tally.counts, [table.rows() for table in tables]


def with_ties(rows):
    """Whole days for times, so that versions and duplicates tie."""
    return [{**r, "updated_at": "2022-03-01", "inspected_at": r["inspected_at"][:10]} for r in rows]


def scattered(rows, rng):
    files = {}
    for row in rng.sample(rows, len(rows)):
        files.setdefault(f"{rng.randrange(4)}.csv", []).append(row)
    return files


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_counts_fates_and_each_rule_switched_off_match_the_plain_loops(tmp_path, kind, seed):
    rows = plain.random_rows(seed, kind)
    tally = tally_of(tmp_path, rows, **STUDY)
    assert counts_of(tally) == plain.plain_counts(rows)
    assert fates_of(tally) == Counter(plain.plain_fates(rows))
    for rule in tally.rules[:-2]:
        n, *_, x = plain.plain_counts(rows, off=rule.name)
        assert (rule.name, rule.inspections_without, rule.crack_like_without) == (rule.name, n, x)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_row_order_file_splits_and_repeated_exports_change_nothing(tmp_path, kind):
    rng = random.Random(kind)
    rows = with_ties(plain.random_rows(10, kind, forms=300))
    expected = essence(tally_of(tmp_path / "plain", rows, **STUDY))
    rearranged = {
        "reversed": rows[::-1],
        "split": scattered(rows, rng),
        "repeated": {"all.csv": rows, **scattered(rows + rng.sample(rows, 100), rng)},
    }
    for name, files in rearranged.items():
        assert essence(tally_of(tmp_path / name, files, **STUDY)) == expected, name


@pytest.mark.parametrize("kind", KINDS)
def test_long_rows_scattered_and_repeated_across_files_count_as_the_wide_ones(tmp_path, kind):
    rows = plain.random_rows(11, kind)
    keys = [key for key in ("form_id", "updated_at", "feature_id") if key in rows[0]]
    long_rows = [
        {**{key: row[key] for key in keys}, "Field": name, "Value": value}
        for row in rows
        for name, value in row.items()
        if name not in keys
    ]
    tally = tally_of(
        tmp_path,
        scattered(long_rows + long_rows[::3], random.Random(kind)),
        source='layout = "long"\nname_column = "Field"\nvalue_column = "Value"',
        fields="\n".join(f'{name} = ["{name}"]' for name in columns_of(rows)),
        **STUDY,
    )
    assert counts_of(tally) == plain.plain_counts(rows)
    assert tally.records_read == len(rows)


@pytest.mark.parametrize("seed", range(3))
def test_adding_bad_forms_never_lowers_x_in_any_unit_nor_raises_n(tmp_path, seed):
    def mixed(first_seed, prefix):
        return [
            {**row, "form_id": f"{prefix}{kind}{row['form_id']}"}
            for offset, kind in enumerate(KINDS)
            for row in plain.random_rows(first_seed + offset, kind, forms=30)
        ]

    def cracks_by_unit(tally):
        return Counter(tally.rejections.filter("crack_like")["part_number", "serial_number"].rows())

    rng = random.Random(seed)
    spoilers = [
        {"status": "abandoned"},
        {"inspected_at": ""},
        {"features_required": 99},
        {"inspected_at": "soon"},
        {"features_rejected": "some"},
    ]
    good = mixed(10 * seed, "")
    bad = [{**row, **rng.choice(spoilers)} for row in rng.sample(mixed(100 + seed, "bad"), 25)]
    settings = 'on_invalid = "quarantine"'
    before = tally_of(tmp_path / "before", good, settings=settings)
    after = tally_of(tmp_path / "after", good + bad, settings=settings)
    assert after.counts.inspections == before.counts.inspections
    assert cracks_by_unit(after) >= cracks_by_unit(before)
