"""Oracle: the study files and counts of the acceptance cases, and folders built here."""

import json
import re
import shutil
import sqlite3
import tomllib
from contextlib import closing
from dataclasses import asdict

import pytest

from support.saving import delimited, xlsx
from support.studies import check_study

HEADER = "Form,Date,Part,Serial,Inspected,Rejected\n"


@pytest.fixture
def init(cli, tmp_path):
    """Drafts a study for the given files; gives its content and all that was printed."""

    def run(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        status, printed = cli("init", tmp_path)
        assert status == 0, printed
        return tomllib.loads((tmp_path / "study.toml").read_text("utf-8")), printed

    return run


def unordered(tables):
    return {k: unordered(v) if isinstance(v, dict) else set(v) for k, v in tables.items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["forms_wide", "forms_long", "forms_one_sparse_file", "features_wide"]
)
def test_only_marked_lines_need_editing(cli, shared, tmp_path, case):
    folder = shutil.copytree(shared / "cases/counting" / case, tmp_path / case)
    known = tomllib.loads((folder / "study.toml").read_text("utf-8"))
    expected = json.loads((folder / "case.json").read_text("utf-8"))["expect"]["counts"]
    (folder / "case.json").unlink()
    assert cli("init", folder, "--out", folder / "draft.toml")[0] == 0
    text = (folder / "draft.toml").read_text("utf-8")
    for table in ("fields", "versions", "values"):
        assert unordered(tomllib.loads(text).get(table, {})) == unordered(known.get(table, {}))

    # The window and the exclusions are the user's to say.
    for key in ("start", "end"):
        text = re.sub(f"# {key} = .*# TODO.*", f"{key} = {known['study'][key]}", text)
    for rule in known["exclude"]:
        text += "[[exclude]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in rule.items())
    (folder / "draft.toml").write_text(text, "utf-8")
    counts = asdict(check_study(folder / "draft.toml").counts)
    assert expected.items() <= counts.items()


@pytest.mark.parametrize("code", ["1", "Y", "OK?", "Use as is", "Pass after rework"])
def test_an_unfamiliar_code_is_left_for_the_user(init, cli, tmp_path, code):
    rows = "".join(f"{n},2022-03-04,H1,{c}\n" for n, c in enumerate(["OK"] * 900 + ["REJ", code]))
    study, printed = init({"et.csv": "Form,Date,Hole,Result\n" + rows})
    assert study["values"]["result"] == {"pass": ["OK"], "reject": ["REJ"]}
    assert f'"{code}" (1)' in printed
    status, printed = cli("check", tmp_path / "study.toml")
    assert (status, f'"{code}" is not a known result' in printed) == (2, True)


@pytest.mark.parametrize(
    ("name", "values", "field", "warning"),
    [
        ("Rejected", ["0", "3"], "features_rejected", None),
        ("Rejected", ["", "H3"], "rejected_features", None),
        ("Rejected", ["7", '"3,4"'], "rejected_features", None),
        ("Rejected", ["", "37"], "features_rejected", "may be a list"),
        ("Rejected Hole IDs", ["0", "3"], "rejected_features", "looks like counts"),
        ("Qty Rejected", ["", "H3"], "rejected_features", "name suggests counts"),
        ("features_rejected", ["", "H3"], "features_rejected", "looks like a list"),
    ],
)
def test_counts_and_lists(init, name, values, field, warning):
    rows = "".join(f"{n},2022-03-04,A,{n},100,{value}\n" for n, value in enumerate(values))
    study, printed = init({"et.csv": HEADER.replace("Rejected", name) + rows})
    assert study["fields"][field] == [name]
    assert warning in printed if warning else "Warning" not in printed


def test_a_rename_between_files_of_different_formats(init):
    old = [HEADER.strip().split(","), ["1", "2021-03-04", "A", "1", "9", "H1"]]
    new = [["Form", "Date", "Part", "Serial", "Inspected", "NCs"], ["2", *old[1][1:]]]
    book = xlsx({"Cover": [["Eddy current"]], "Data": new})
    files = {"a/old.csv": delimited(old), "a/new.xlsx": book, "a/~$new.xlsx": "lock"}
    study, printed = init(files | {"parts.csv": "Part,Name\nA,Nozzle\n"})
    assert study["fields"]["rejected_features"] == ["Rejected", "NCs"]
    assert [(each["path"], each["skip"]) for each in study["sources"]] == [(".", ["parts.csv"])]
    assert "parts.csv is left out" in printed


def test_a_new_column_of_other_ids_is_not_taken_for_the_rejections(init):
    new = HEADER.replace("Rejected", "Probe") + "2,2022-03-04,A,2,9,ET-4\n"
    study, _ = init({"old.csv": HEADER + "1,2021-03-04,A,1,9,H1\n", "new.csv": new})
    assert study["fields"]["rejected_features"] == ["Rejected"]


def test_a_broken_export_stays_in_the_source(init):
    good = HEADER + "1,2022-03-04,A,1,9,H1\n"
    study, printed = init({"a/1.csv": good, "a/2.csv": good + '2,"2022'})
    assert study["sources"][0]["path"] == "."
    assert "The run stops at this. a/2.csv" in printed


def test_the_order_of_dates_is_not_guessed(init):
    study, printed = init({"et.csv": HEADER + "1,03/04/2022,A,1,9,H1\n"})
    assert "date_order" in printed
    assert "date_order" not in study["sources"][0]


def test_odd_text_cannot_break_the_file(init):
    header = ["Form", "Date", 'Rejected "\\ \x7f', "Status", "Note\n[study]"]
    study, _ = init({"et.csv": delimited([header, ["1", "2022-03-04", "H1", "a\nb = 1", "\x1b"]])})
    assert study["fields"]["rejected_features"] == [header[2]]


def test_nothing_is_overwritten(cli, tmp_path):
    (tmp_path / "study.toml").write_text("mine", "utf-8")
    status, printed = cli("init", tmp_path)
    assert (status, "--out" in printed) == (2, True)
    assert (tmp_path / "study.toml").read_text("utf-8") == "mine"


def test_a_folder_without_records(cli, tmp_path):
    assert cli("init", tmp_path)[0] == 2
    assert not (tmp_path / "study.toml").exists()


def test_a_database(cli, tmp_path, monkeypatch):
    with closing(sqlite3.connect(tmp_path / "mes.db")) as database, database:
        database.execute("create table et (FormNo, InspDate, HolesInspected, RejectedHoles)")
        database.execute("insert into et values (1, '2022-03-04', 100, 'H2')")
    monkeypatch.setenv("NDE_DB_URL", f"sqlite:///{tmp_path / 'mes.db'}")
    assert cli("init", "--url-env", "NDE_DB_URL", "--table", "et", "--out", tmp_path)[0] == 0
    counts = check_study(tmp_path / "study.toml").counts
    assert (counts.inspections, counts.crack_like) == (100, 1)
    assert "# cursor = " in (tmp_path / "study.toml").read_text("utf-8")


def test_a_row_id_in_the_long_layout_is_ignored(init, tmp_path):
    form = ["Date,2022-03-04", "Inspected,50", "Rejected,H1", "Weather,fine"]
    rows = "".join(f"{n},{n // 4},{cells}\n" for n, cells in enumerate(form * 2))
    study, _ = init({"et.csv": "id,Form,Field,Value\n" + rows})
    assert (study["sources"][0]["ignore"], study["fields"]["form_id"]) == (["id"], ["Form"])
    counts = check_study(tmp_path / "study.toml").counts
    assert (counts.inspections, counts.crack_like) == (100, 2)


def test_what_a_run_wrote_is_not_taken_for_exports(init, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("ndescope.flows.steps.descope.render_report", lambda *_, **__: "")
    first, _ = init({"et.csv": HEADER + "1,2022-03-04,A,1,9,H1\n"})
    assert cli("run", tmp_path / "study.toml", "--out", tmp_path)[0] == 0
    (tmp_path / "study.toml").unlink()
    second, printed = init({})
    assert (second, "Warning" in printed) == (first, False)


def test_a_url_given_as_the_variable_is_not_echoed(cli, tmp_path):
    url = "postgresql://me:hunter2@db/mes"
    status, printed = cli("init", "--url-env", url, "--table", "et", "--out", tmp_path)
    assert (status, "hunter2" in printed) == (2, False)
