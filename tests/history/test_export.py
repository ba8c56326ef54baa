"""An exported run verifies with nothing beside it, and no change to it goes unseen."""

import hashlib
import json
import re
import shutil
import zipfile
from pathlib import Path

import pytest

from ndescope.cli import main
from ndescope.flows import run_study
from support.studies import form, hone, ruling, write_study

ROWS = [
    form("F1", rejected_features="H1, H2"),
    hone("R1", "H1"),
    form("F2", serial_number="2", rejected_features="H7"),
    form("F3", 5_000, part_number="B"),
]


def sha256(content):
    return hashlib.sha256(content).hexdigest()


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """Two runs. Before the second, form F2 and its rejection were deleted from the source."""
    folder = tmp_path_factory.mktemp("plant")
    study = {"rulings": [ruling("H2", "crack_like")], "settings": "simulated = true"}
    with pytest.MonkeyPatch.context() as patch:
        page = "x is 2<!--slot records--><!--end of slot--><!--slot files--><!--end of slot-->"
        patch.setattr("ndescope.flows.steps.descope.render_report", lambda result: page)
        for rows in (ROWS, [row for row in ROWS if row["form_id"] != "F2"]):
            run_study(write_study(folder, rows, **study), folder / "out")
    assert main(["export", "--out", str(folder / "out"), "--to", str(folder / "run.zip")]) == 0
    return folder


@pytest.fixture
def members(plant, tmp_path, monkeypatch):
    """The export's files, with an empty folder to work in."""
    monkeypatch.chdir(tmp_path)
    with zipfile.ZipFile(plant / "run.zip") as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def packed(members, renew_checksums=False):
    if renew_checksums:
        lines = (f"{sha256(c)}  {name}\n" for name, c in members.items() if name != "SHA256SUMS")
        members["SHA256SUMS"] = "".join(lines).encode()
    with zipfile.ZipFile("sent.zip", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return "sent.zip"


def test_export_verifies_alone_with_the_rejection_that_only_an_earlier_run_read(members, cli):
    assert not any(name.startswith("runs/000001") for name in members)
    assert json.loads(members["result.json"])["counts"]["crack_like"] == 2
    seal = sha256(members["runs/000002/manifest.json"])
    assert seal.encode() in members["README.txt"]
    status, said = cli("verify", packed(members), "--seal", seal)
    assert (status, "nothing in sent.zip was altered" in said) == (0, True)
    assert "the runs before this one were not checked" in said
    zipfile.ZipFile("sent.zip").extractall("extracted")
    assert cli("verify", "extracted")[0] == 0
    links = re.findall(r'<a href="([^#"]+)"', members["report.html"].decode())
    assert ("evidence.xlsx" in links, set(links) - set(members)) == (True, set())


def test_checksums_list_every_other_file(members):
    listed = [line.split("  ") for line in members.pop("SHA256SUMS").decode().splitlines()]
    assert {name: digest for digest, name in listed} == {n: sha256(c) for n, c in members.items()}


def test_every_altered_file_is_named(members, cli):
    names = set(members) - {"SHA256SUMS"}
    status, said = cli("verify", packed(members | {name: members[name] + b" " for name in names}))
    assert (status, [n for n in names if str(Path("sent.zip", n)) not in said]) == (1, [])


def test_fresh_checksums_do_not_hide_a_changed_report_or_workbook(members, cli, tmp_path):
    members["report.html"] = members["report.html"].replace(b"x is 2", b"x is 0")
    Path("old.xlsx").write_bytes(members["evidence.xlsx"])
    with zipfile.ZipFile("old.xlsx") as old, zipfile.ZipFile("new.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b">F3<", b">F9<"))
    members["evidence.xlsx"] = Path("new.xlsx").read_bytes()
    status, said = cli("verify", packed(members, renew_checksums=True))
    assert (status, said.count("is not what the sealed run gives")) == (1, 2)
    # With other software, the sealed part of the report can still be compared.
    members["export.json"] = b'{"made_with": {}}'
    status, said = cli("verify", packed(members, renew_checksums=True))
    assert (status, "report.html is not what the sealed run gives" in said) == (1, True)


def test_a_zip_that_is_added_to_cut_short_or_missing_is_said_to_be(members, cli):
    status, said = cli("verify", packed({**members, "approval.txt": b"Approved"}))
    assert (status, "approval.txt was added" in said) == (1, True)
    Path("sent.zip").write_bytes(Path("sent.zip").read_bytes()[:-100])
    status, said = cli("verify", "sent.zip")
    assert (status, "is damaged" in said) == (1, True)
    assert cli("verify", "other.zip")[0] == 2


def test_export_refuses_altered_evidence_and_overwrites_nothing(plant, members, cli):
    shutil.copytree(plant / "out", "out")
    shutil.copy(plant / "run.zip", "run.zip")
    for target in ("run.zip", "out/runs/000001/run.zip", "out/report.html"):
        assert cli("export", "1", "--to", target)[0] == 2
    assert Path("run.zip").read_bytes() == (plant / "run.zip").read_bytes()
    for part in Path("out/warehouse/raw").iterdir():
        part.write_bytes(part.read_bytes() + b" ")
    status, said = cli("export")
    assert (status, "is missing or altered" in said) == (2, True)
    assert list(Path().glob("*ndescope-run*")) == []


def test_fingerprint_is_what_the_manual_says(plant):
    names = ("study.toml", "rulings.csv", "exports/et.csv")
    lines = sorted(sha256((plant / name).read_bytes()) + "\n" for name in names)
    manifest = json.loads((plant / "out/runs/000002/manifest.json").read_bytes())
    assert manifest["headline"]["fingerprint"] == sha256("".join(lines).encode())


def test_history_gives_every_seal_and_follows_the_headline(plant, open_report, cli):
    said = cli("diff", "--out", plant / "out")[1]
    assert re.search(r"-> part number A\n.* -> 10\n.* -> 2\n  upper bound .* -> 50\.7%", said)
    assert re.search(r"pooled .* -> 2 in 5,010 \(0\.126%\)", said)
    page = open_report(plant / "out/history.html")
    for number in (1, 2):
        manifest = (plant / f"out/runs/00000{number}/manifest.json").read_bytes()
        assert sha256(manifest) in page.locator("tbody").nth(2 - number).inner_text()
    # Clopper-Pearson at 95% for 2 in 10, and for 2 in 5,010.
    assert re.search(r"50\.7%\s+part number A\s+pooled: 0\.126%", page.inner_text("tbody"))
    assert "Upper bound: 50.7%" in page.locator(".chart").inner_html()
    assert "The data is simulated" in page.inner_text("header")
    labels = page.locator(".role-axis-label text").all_text_contents()
    assert any(":" in label for label in labels)
    assert len(labels) == len(set(labels))


def test_history_with_another_seal_fails_and_a_filled_workbook_is_kept(
    plant, members, cli, no_charts
):
    shutil.copytree(plant / "out", "out")
    seal = sha256(Path("out/runs/000002/manifest.json").read_bytes()).encode()
    Path("out/history.html").write_bytes(Path("out/history.html").read_bytes().replace(seal, b"0"))
    assert "history.html was altered" in cli("verify")[1]
    Path("out/evidence.xlsx").write_bytes(b"an auditor's answers")
    assert cli("run", plant / "study.toml")[0] == 0
    assert Path("out/reviewed/evidence-before-run-3.xlsx").read_bytes() == b"an auditor's answers"
