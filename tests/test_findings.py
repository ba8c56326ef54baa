"""Findings, their messages and their edits. Oracle: the source itself, and text written here."""

import ast
import pickle
import re
import tomllib
from pathlib import Path

import pytest
from jinja2 import meta

from ndescope.schemas import InputError, Problem
from ndescope.schemas.findings import (
    MESSAGES,
    THIS_TABLE,
    Edit,
    Finding,
    Place,
    message_entry,
    message_environment,
    within_table,
)
from ndescope.schemas.manifest import StoredTable
from ndescope.schemas.toml_edits import apply_edits

ROOT = Path(__file__).parents[1]
FOLDERS = ("cli", "flows", "history", "ingest", "reports", "risk", "schemas", "sql")
ENTRIES = {
    f"{path.stem}.{name}": entry
    for path in MESSAGES.glob("*.toml")
    for name, entry in tomllib.loads(path.read_text("utf-8")).items()
}
MAKERS = re.compile(
    r"Finding\.(error|question|concern|warning|guess)|InputError\.of"
    r"|\S*file\.(error|no_table)|setting_error"
)


@pytest.fixture(scope="module")
def nodes():
    paths = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    return [
        (f"{path.relative_to(ROOT)}:{node.lineno}", node)
        for path in paths
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call | ast.Constant)
    ]


def values_used_by(code):
    environment = message_environment()
    templates = [environment.parse(source) for source in message_entry(code)]
    for template in templates:
        environment.compile(template)  # An unknown filter fails here.
    return set().union(*map(meta.find_undeclared_variables, templates)) - {"place"}


def test_every_finding_in_the_source_has_the_values_that_its_message_needs(nodes):
    faults, checked = [], 0
    for where, call in nodes:
        if not (isinstance(call, ast.Call) and MAKERS.fullmatch(ast.unparse(call.func))):
            continue
        given = {keyword.arg for keyword in call.keywords}
        code = call.args[0].value if isinstance(call.args[0], ast.Constant) else None
        if code is not None and code not in ENTRIES:
            faults.append(f"{where}: {code} has no message")
        elif code is not None and None not in given:
            checked += 1
            faults += [f"{where}: {code} lacks {name}" for name in values_used_by(code) - given]
    assert checked
    assert faults == []


def test_every_message_is_used_and_compiles(nodes):
    written = {node.value for _, node in nodes if isinstance(node, ast.Constant)}
    assert sorted(ENTRIES.keys() - written) == []
    for code, entry in ENTRIES.items():
        assert entry.count("Remedy:") == entry.count("\nRemedy:") <= 1, code
        values_used_by(code)


def test_users_text_is_never_run_as_a_template():
    finding = Finding.error("general.unknown_concern", value="{{ 6 * 7 }}  x", known=["a", "b"])
    assert str(finding) == '"{{ 6 * 7 }}  x" is not a concern to fail on. Choose from: a, b.'


def test_problem_is_a_view_of_the_finding_and_both_survive_pickling():
    place = Place("log.xlsx", 7, "Result", sheet="March")
    error = InputError.of("general.unknown_concern", place, value="x", known=["a"])
    copy = pickle.loads(pickle.dumps(error))
    what = '"x" is not a concern to fail on.'
    assert copy.problems == (Problem(what, "Choose from: a.", "log.xlsx [March]", 7, "Result"),)
    assert copy.findings == error.findings
    assert copy.findings[0].values == {"value": "x", "known": ("a",)}


@pytest.mark.parametrize(
    ("label", "file", "sheet"),
    [
        ("log.csv", "log.csv", None),
        ("log [1].csv", "log [1].csv", None),
        ("log [1].xlsx [March]", "log [1].xlsx", "March"),
        ("all.zip [log [1].csv]", "all.zip", "log [1].csv"),
    ],
)
def test_table_label_is_split_into_file_and_sheet(label, file, sheet):
    place = Place.in_table(label)
    assert (place.file, place.sheet, place.table) == (file, sheet, label)


def test_caller_says_which_table_an_edit_belongs_to():
    finding = Finding.error("general.text", message="m", remedy="")
    with pytest.raises(InputError) as raised, within_table(("sources", 1)):
        raise InputError(finding.fixed_by(Edit("set", (THIS_TABLE, "encoding"), "cp1252")))
    assert raised.value.findings[0].fixes == ((Edit("set", ("sources", 1, "encoding"), "cp1252"),),)


def test_edits_keep_the_comments():
    text = (
        '# Ours\n[[sources]]\npath = "a" # first\nignore = "Shift"\n[fields]\nresult = ["R", "X"]\n'
    )
    edited = apply_edits(
        text,
        [
            Edit("add", ("sources", 0, "ignore"), "Crew"),
            Edit("set", ("sources", 0, "encoding"), "cp1252"),
            Edit("remove", ("fields", "result"), "X"),
            Edit("add", ("values", "result", "reject"), "NG"),
            Edit("add", ("exclude",), {"name": "n"}),
        ],
    )
    assert "# Ours" in edited
    assert "# first" in edited
    assert tomllib.loads(edited) == {
        "sources": [{"path": "a", "ignore": ["Shift", "Crew"], "encoding": "cp1252"}],
        "fields": {"result": ["R"]},
        "values": {"result": {"reject": ["NG"]}},
        "exclude": [{"name": "n"}],
    }


def test_stored_notes_come_back_whatever_release_wrote_them():
    note = Finding.warning("general.unknown_concern", Place(line=3), value="x", known=["a"])
    note = note.fixed_by(Edit("set", (THIS_TABLE, "sheet"), "A"))
    table = StoredTable(member="", columns=(), parts=(), rows=0, decimal=None, notes=[note, "Old."])
    stored = table.model_dump_json()
    kept, sentence = StoredTable.model_validate_json(stored).notes
    retired, _ = StoredTable.model_validate_json(stored.replace("unknown_concern", "gone")).notes
    assert kept == note
    assert str(sentence) == "Old."
    assert str(retired) == 'line 3: "x" is not a concern to fail on. Choose from: a.'
