"""The edits that a draft's findings offer. Oracle: n and x, counted from the rows given here."""

from dataclasses import replace

import pytest

from ndescope.flows.commands.init import draft_from_files
from ndescope.ingest.draft import settle
from ndescope.schemas.findings import Edit
from ndescope.schemas.study.checks import study_errors
from ndescope.schemas.study.read_options import ReadOptions
from ndescope.schemas.study.study_file import load_study
from support.shapes import write_files
from support.studies import check_study

LOG = "Report No,Date,S/N,Qty Insp,Qty Rej\nR1,2024-03-14,7,9,1\nR2,2024-03-15,8,9,0\n"
# For each code: the exports, and x in n after its first fix.
CASES = {
    "unmapped_flaw_kind": (
        "Lot,Date,Qty Insp,Crack,Pits,Other\nL1,2024-03-14,9,1,4,0\nL2,2024-03-15,9,0,0,2\n",
        (7, 18),
    ),
    "unmapped_rejections": ("Lot,Date,Qty Insp,Qty Rej,Flagged\nL1,2024-03-14,9,1,4\n", (5, 9)),
    "forms_merge": ("Lot,Date,Qty Insp,Qty Rej\nL1,2024-03-14,9,1\nL1,2024-03-15,9,2\n", (3, 18)),
    "features_merge": (
        "Date,S/N,Bay,Hole,Result\n2024-03-14,7,a,1,NOK\n2024-03-14,7,b,1,NOK\n",
        (2, 2),
    ),
    "parts_merge": (
        "Date,Unit No,Model,Qty Insp,Qty Rej\n"
        "2024-03-11,M1,a,9,1\n2024-03-12,M1,b,9,1\n2024-03-13,M2,a,9,0\n2024-03-14,M3,b,9,0\n",
        (2, 36),
    ),
    "unmapped_withdrawals": (
        "Date,S/N,Qty Insp,Qty Rej,Obsolete\n2024-03-14,7,9,0,Y\n2024-03-15,8,9,1,N\n",
        (1, 9),
    ),
    "oversize_hone": (
        "Date,S/N,Hole,Result,Re-insp,Note\n"
        "2024-03-14,7,1,NOK,OK,honed O/S\n2024-03-14,7,2,NOK,OK,\n2024-03-14,7,3,NOK,OK,oversize\n",
        (2, 3),
    ),
    "pass_through": (
        "Date,Hole,Result,Kind\n"
        "2024-03-14,1,OK,BOLT\n2024-03-14,2,OK,PASSTHRU\n2024-03-14,3,OK,Pass-through\n",
        (0, 1),
    ),
    "two_counts": ("Date,S/N,Holes checked,Qty Insp,Qty Rej\n2024-03-14,7,96,48,1\n", (1, 48)),
    "not_production": (
        "Date,S/N,Hole,Result\n2024-03-14,7,1,OK\n2024-03-14,CAL STD,1,NOK\n",
        (0, 1),
    ),
    "count_or_list": ("Date,S/N,Inspected,Rejected\n2024-03-14,7,96,37\n", (1, 96)),
    "unfamiliar_code": ("Date,Hole,Result\n2024-03-14,1,NOK\n2024-03-14,2,Fine\n", (1, 2)),
    "tried": (
        LOG.replace("2024-03-14", "03/04/2024").replace("2024-03-15", "03/05/2024"),
        (1, 18),
    ),
}
ANSWERS = {"unmapped_withdrawals": "if(Obsolete = 'Y', 'abandoned', 'complete')"}


def drafted(folder, files):
    write_files(folder, {name: text.encode() for name, text in files.items()})
    return draft_from_files(folder / "data", ReadOptions(), folder / "draft.toml")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_fix_leaves_a_study_that_runs_and_the_first_gives_the_true_counts(tmp_path, name):
    rows, truth = CASES[name]
    draft, path = drafted(tmp_path, {"et.csv": rows}), tmp_path / "draft.toml"
    (finding,) = (each for each in draft.findings if each.code == f"draft.{name}")
    for fix in reversed(finding.fixes):
        answer = ANSWERS.get(name, "A column")
        edits = [e if e.action == "remove" or e.value else replace(e, value=answer) for e in fix]
        path.write_text(settle(draft.text, finding, edits), "utf-8")
        assert study_errors(load_study(path)) == []
    counts = check_study(path).counts
    assert (counts.crack_like, counts.inspections) == truth


def test_each_mark_is_a_finding_at_its_line_or_its_column(tmp_path):
    draft = drafted(tmp_path, {"et.csv": CASES["unmapped_flaw_kind"][0]})
    lines = draft.text.splitlines()
    for severity, mark in {"guess": "GUESS", "warning": "TODO", "question": "SETTLE"}.items():
        assert draft.count(severity) == sum(f"# {mark}: " in line for line in lines) > 0
    question, *marks = draft.findings
    assert (question.place.file, question.place.column) == ("data/et.csv", "Other")
    for finding in marks:
        assert finding.place.key[-1] == 0 or finding.place.key[-1] in lines[finding.place.line - 1]


def test_a_table_that_was_left_out_becomes_a_source(tmp_path):
    draft = drafted(tmp_path, {"et.csv": LOG, "old/pt.csv": "Hole,Verdict\n1,NOK\n"})
    (question,) = draft.warnings
    (tmp_path / "draft.toml").write_text(settle(draft.text, question, *question.fixes), "utf-8")
    study_file = load_study(tmp_path / "draft.toml")
    assert [source.path for source in study_file.study.sources] == ["data", "data/old/pt.csv"]
    assert study_errors(study_file) == []


def test_a_tickets_word_gains_its_meaning(tmp_path):
    tickets = "NCR No,Serial,Disposition,Closed By\nNCR-1,7,Scrap,MRB\n"
    draft = drafted(tmp_path, {"et.csv": LOG, "log.csv": tickets})
    (warning,) = draft.warnings
    (tmp_path / "draft.toml").write_text(settle(draft.text, warning, warning.fixes[0]), "utf-8")
    assert load_study(tmp_path / "draft.toml").study.rulings[0].crack_like == ("Scrap",)


def test_the_readers_fix_for_a_file_is_made_in_its_source(tmp_path):
    russian = LOG.replace("R1", "Отчет").encode("cp1251")
    write_files(tmp_path, {"1.csv": LOG.encode(), "2.csv": russian, "3.csv": russian})
    draft = draft_from_files(tmp_path / "data", ReadOptions(), tmp_path / "draft.toml")
    (warning,) = draft.warnings
    assert warning.place.file == "data/2.csv"
    assert warning.fixes == ((Edit("set", ("sources", 0, "encoding")),),)
