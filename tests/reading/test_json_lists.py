"""Lists inside JSON records, and paged exports. Oracle: the documents that each test builds."""

import json

import pytest

from ndescope.flows.steps.ingestion import ingest_sources
from ndescope.flows.steps.problems import Problems
from ndescope.history.workspace import preview_workspace
from ndescope.schemas.findings import InputError
from ndescope.schemas.study.study_file import load_study

HOLES = {"feature_id": "holes.Hole", "result": "holes.Result"}
TWO = [{"Hole": 1, "Result": "pass"}, {"Hole": 2, "Result": "reject"}]
ROWS = [(1, "7", "1", "pass"), (1, "7", "2", "reject")]


@pytest.fixture
def ingest(tmp_path):
    """Gives the rows of the documents, line first, and the concerns about them."""

    def run(*documents, source="", **fields):
        (tmp_path / "in").mkdir(exist_ok=True)
        for number, document in enumerate(documents, start=1):
            if document is not None:
                (tmp_path / f"in/page {number}.json").write_text(json.dumps(document))
        fields = {"inspected_at": "Date", "serial_number": "SN", **(fields or HOLES)}
        mapping = "\n".join(f"{field} = {json.dumps(names)}" for field, names in fields.items())
        study = tmp_path / "study.toml"
        study.write_text(
            f'study.title = "T"\n[[sources]]\npath = "in"\n{source}\n[fields]\n{mapping}'
        )
        with preview_workspace(None) as workspace:
            inputs = ingest_sources(load_study(study), workspace, Problems())
            tables = [table for each in inputs for table in each.tables]
            rows = [
                r for t in tables for p in t.parts for r in workspace.store.get("raw", p).rows()
            ]
        found = [
            *(f for each in inputs for f in each.findings),
            *(n for t in tables for n in t.notes),
        ]
        return rows, [each for each in found if each.severity == "concern"]

    return run


@pytest.mark.parametrize(
    ("document", "fields", "rows"),
    [
        (
            {"ok": True, "results": [{"SN": 7, "holes": TWO}, {"SN": 8, "holes": []}]},
            HOLES,
            [*ROWS, (2, "8", None, None)],
        ),
        ({"SN": 7, "holes": TWO}, HOLES, ROWS),
        ({"7": {"holes": TWO}}, HOLES | {"serial_number": "key"}, ROWS),
        (
            [{"SN": 7, "holes": {"1": {"Result": "pass"}, "2": {"Result": "reject"}}}],
            HOLES | {"feature_id": "holes.key"},
            ROWS,
        ),
        (
            [{"parts": [{"SN": 7, "holes": TWO}]}],
            {"serial_number": "parts.SN", **{k: f"parts.{v}" for k, v in HOLES.items()}},
            ROWS,
        ),
        (
            [{"SN": 7, "Hole": [1, 2], "Result": ["pass", "reject"]}],
            {"feature_id": "Hole", "result": "Result"},
            ROWS,
        ),
        (
            [{"SN": 7, "holes": TWO[:1], "more": TWO[1:]}],
            {field: [name, name.replace("holes", "more")] for field, name in HOLES.items()},
            [(1, "7", "1", "pass", None, None), (1, "7", None, None, "2", "reject")],
        ),
        (
            [{"SN": 7, "holes": TWO[:1], "by": [{"name": "Jo"}, {"name": "Al"}]}],
            HOLES | {"inspector": "by.name"},
            [(1, "7", "Jo, Al", "1", "pass")],
        ),
        (
            [{"SN": 7, "Qty": 9, "bad": [{"Hole No": "H3", "Call": "reject"}, {"Hole No": "H7"}]}],
            {"features_inspected": "Qty", "rejected_features": "bad.Hole No"},
            [(1, "7", "9", "H3, H7")],
        ),
        (
            [{"SN": 7, "Qty": 9, "bad": []}],
            {"features_inspected": "Qty", "rejected_features": "bad.Hole No"},
            [(1, "7", "9", None)],
        ),
    ],
)
def test_the_mapped_names_decide_what_a_list_gives(ingest, document, fields, rows):
    assert ingest(document, **fields) == (rows, [])


@pytest.mark.parametrize(
    ("document", "name"),
    [
        ([{"SN": 7, "holes": TWO[:1], "rework": TWO}], "rework"),
        ([{"SN": 7, "holes": TWO[:1], "retest": [[1, "pass"], [2, "reject"]]}], "retest"),
        ([{"SN": 7, "holes": [TWO[0] | {"scans": [{"call": "reject"}]}]}], "holes.scans"),
        ({"forms": [{"SN": 7, "holes": TWO[:1]}], "ncrs": [{"id": 1, "call": "reject"}]}, "ncrs"),
        ({"forms": [{"SN": 7, "holes": TWO[:1]}], "verdict": "reject"}, "other values"),
    ],
)
def test_a_rejection_in_a_list_that_is_not_mapped_stops_the_run(ingest, document, name):
    with pytest.raises(InputError, match=rf"\[{name}\].*looks like a rejection"):
        ingest(document)
    assert ingest(document, source=f'skip = "{name}"')[1] == []


def test_a_count_is_not_repeated_for_each_item(ingest):
    with pytest.raises(InputError, match="Each item would repeat the count"):
        ingest([{"SN": 7, "Qty": 9, "holes": TWO}], features_inspected="Qty", **HOLES)


def test_a_rejection_with_no_id_is_not_dropped_from_its_list(ingest):
    document = [{"SN": 7, "Qty": 9, "bad": [{"Hole": "H3"}, {"Hole": None}]}]
    with pytest.raises(InputError, match="has no id"):
        ingest(document, features_inspected="Qty", rejected_features="bad.Hole")


def page(records=2, **said):
    return {**said, "value": [{"SN": n, "holes": TWO} for n in range(records)]}


FIRST = page(**{"@odata.count": 5, "@odata.nextLink": "items?skip=2"})


@pytest.mark.parametrize(
    ("pages", "is_whole"),
    [
        ([page(count=2, next=None)], True),
        ([page(total=4)], True),  # of holes
        ([FIRST, page(**{"@odata.nextLink": "items?skip=4"}), page(1)], True),
        ([page(total=3, next="2"), page(1, total=3, next=None)], True),
        ([page(has_more=True), page(0, has_more=False)], True),
        ([FIRST], False),
        ([FIRST, None, page(1)], False),
        ([page(meta={"pagination": {"total_count": 3}})], False),
        ([page(links=[{"rel": "next", "href": "2"}])], False),
        ([page(total_pages=2)], False),
        ([page(has_more=True), None, page(has_more=False)], False),
        ([None, page(has_more=True), page(has_more=False)], False),
        ([page(total=4, next="2"), page(total=4, next="2")], False),
        ([page(count=1, records=1), page(count=3)], False),
    ],
)
def test_a_page_that_is_missing_is_one_concern(ingest, pages, is_whole):
    codes = [each.code for each in ingest(*pages)[1]]
    assert codes == ([] if is_whole else ["files.totals_differ"])
