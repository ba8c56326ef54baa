"""The manual's examples run, its links lead somewhere, and it names the whole public API."""

import importlib
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from ndescope.cli import main
from ndescope.cli.app import app
from ndescope.schemas.concern_codes import CONCERN_CODES
from ndescope.schemas.fracture.case import Case
from ndescope.schemas.study.study_file import Study

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
PUBLIC = ["cli", "flows", "risk", "risk.fracture", "risk.pod", "risk.process_control", "schemas"]
SMALLEST_STUDY = {"study": {"title": "t"}, "sources": [{"path": "p"}], "fields": {}}


def text_of(page):
    return PAGES[page].read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def commands(page, language="console"):
    lines = [line for block in blocks(page, language) for line in block.splitlines()]
    found = (re.match(r"(?:\$ )?ndescope (.*)", line) for line in lines)
    return [shlex.split(match[1], comments=True) for match in found if match]


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def all_commands(group=app, path=()):
    for name in group:
        if not name.startswith("-"):
            yield (*path, name)
            yield from all_commands(group[name], (*path, name))


def test_walkthrough_and_the_pages_that_build_on_it_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments in commands("docs/guides/first-study.md"):
        assert main(arguments) == 0, arguments
    exec(blocks("docs/python.md", "python")[0], {})
    for arguments in commands("docs/reference/output-folder.md") + commands(
        "docs/methods/descope.md"
    ):
        assert main(arguments) == 0, arguments


def test_pod_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments in commands("docs/guides/pod.md"):
        assert main(arguments) == 0, arguments
    exec(blocks("docs/guides/pod.md", "python")[0], {})


def test_fracture_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = blocks("docs/guides/crack-growth.md", "toml")[0].replace(
        "[case]", "[case]\naleatory = 500\nepistemic = 4"
    )
    Path("case.toml").write_text(case, "utf-8")
    exec(blocks("docs/guides/crack-growth.md", "python")[0], {})
    assert Path("out/report.html").exists()


@pytest.mark.parametrize("page", PAGES)
def test_every_command_parses_and_every_toml_example_validates(page):
    for arguments in commands(page, "(?:console|bash|powershell|sh)"):
        app.parse_args(arguments, exit_on_error=False)
    for example in map(tomllib.loads, blocks(page, "toml")):
        model, rest = (Case, {}) if "geometry" in example else (Study, SMALLEST_STUDY)
        assert model.model_validate({**rest, **example})


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), (target, anchor)


def test_readme_lists_every_page_and_the_manual_every_concern():
    links = [f"({path.relative_to(ROOT).as_posix()})" for path in PAGES.values()]
    assert [link for link in links if link not in text_of("README.md")] == ["(README.md)"]
    assert [
        code for code in CONCERN_CODES if f"`{code}`" not in text_of("docs/reference/concerns.md")
    ] == []


def test_python_page_names_exactly_the_public_api():
    rows = [
        line.split("|") for line in text_of("docs/python.md").splitlines() if line.startswith("| ")
    ]
    documented = {name for row in rows for name in re.findall(r"`(\w+)`", row[2])}
    modules = [importlib.import_module(f"ndescope.{name}") for name in PUBLIC]
    assert documented == {name for m in modules for name in m.__all__ if getattr(m, name)}


@pytest.mark.parametrize("command", list(all_commands()), ids=" ".join)
def test_every_help_has_an_example(command, cli):
    status, said = cli(*command, "--help")
    assert status == 0
    assert re.search(rf"Examples?: .*ndescope {command[0]}", " ".join(said.split()))
