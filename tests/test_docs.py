"""The manual's examples run, its links lead somewhere, and it names every key and public name."""

import csv
import importlib
import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from ndescope.cli import main
from ndescope.cli.app import app
from ndescope.flows import run_study
from ndescope.schemas import InputError
from ndescope.schemas.concern_codes import CONCERN_CODES
from ndescope.schemas.fracture.case import Case
from ndescope.schemas.json_schema import schema_text
from ndescope.schemas.study.read_options import ReadOptions
from ndescope.schemas.study.study_file import Study

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
PUBLIC = ["cli", "flows", "risk", "risk.fracture", "risk.pod", "risk.process_control", "schemas"]
SMALLEST_STUDY = {"study": {"title": "t"}, "sources": [{"path": "p"}], "fields": {}}
COUNTING = "docs/methods/counting.md"
PICTURE, TOML = r"`et.csv`\n\n((?:\|.*\n)+)", r"(?s)```toml\n(.*?)```"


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


def section(page, heading):
    return re.split(r"^#+ ", text_of(page).partition(f"# {heading}\n")[2], flags=re.MULTILINE)[0]


def keys_by_table(schema, definitions, path=()):
    """Each table of a JSON Schema, as its dotted name and its keys."""
    schema = schema.get("items", schema)
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    if "properties" in schema:
        yield ".".join(path), set(schema["properties"])
        for key, inner in schema["properties"].items():
            yield from keys_by_table(inner, definitions, (*path, key))


def save_picture(picture, folder):
    header, _, *rows = ([c.strip() for c in row[1:-1].split("|")] for row in picture.splitlines())
    with (folder / "et.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def save_study(lines, folder):
    start = '[study]\ntitle = "t"\n[[sources]]\npath = "et.csv"\n'
    (folder / "study.toml").write_text(start + lines, "utf-8")
    return folder / "study.toml"


@pytest.mark.slow
@pytest.mark.usefixtures("no_charts")
def test_walkthrough_and_the_pages_that_build_on_it_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments in commands("docs/guides/first-study.md"):
        assert main(arguments) == 0, arguments
    exec(blocks("docs/python.md", "python")[0], {})
    for page in ("docs/guides/checking-a-result.md", "docs/methods/descope.md"):
        for arguments in commands(page):
            assert main(arguments) == 0, arguments

    result = json.loads(Path("out/result.json").read_bytes())
    keys = {
        *result,
        *(key for table in result.values() if isinstance(table, dict) for key in table),
    }
    assert keys - set(re.findall(r"\w+", text_of("docs/reference/result-json.md"))) == set()


@pytest.mark.usefixtures("no_charts")
@pytest.mark.parametrize(
    "title",
    ["Counts without ids", "Erased and vanished rejections", "Drift", "Repeats as reinspections"],
)
def test_counting_examples_give_what_they_state(tmp_path, title):
    """Each further picture of an example is the same file, by the next run."""
    example = section(COUNTING, title)
    study = save_study(re.search(TOML, example)[1], tmp_path)
    stated = re.findall(r"This gives n = (\d+) and x = (\d+)(.*)", example)
    assert stated
    for picture, (n, x, rest) in zip(re.findall(PICTURE, example), stated, strict=True):
        save_picture(picture, tmp_path)
        result = run_study(study, tmp_path / "out")
        assert (result.counts.inspections, result.counts.crack_like) == (int(n), int(x))
        assert set(re.findall(r"`(\w+)`", rest)) <= {concern.code for concern in result.concerns}


def test_drift_stops_the_run_with_the_message_shown(tmp_path):
    example = section(COUNTING, "Drift")
    save_picture(re.search(PICTURE, example)[1], tmp_path)
    study = save_study(re.search(TOML, example)[1].replace(', "Flagged"', ""), tmp_path)
    with pytest.raises(InputError) as stop:
        run_study(study, tmp_path / "out")
    assert " ".join(blocks(COUNTING, "text")[0].split()) in str(stop.value)


def test_study_page_has_every_key_under_its_table():
    page, schema = text_of("docs/reference/study-file.md"), json.loads(schema_text("study"))
    # A table's text starts at the heading or the row that names it.
    _, *parts = re.split(r"^(?:#+|\|) `\[+(\w+(?:\.[a-z]+)?)", page, flags=re.MULTILINE)
    texts = dict(zip(parts[::2], parts[1::2], strict=True))
    settings = section("docs/reference/study-file.md", "Settings of a file")
    for table, keys in keys_by_table(schema, schema["$defs"]):
        text = texts.get(table, "") + settings * keys.issuperset(ReadOptions.model_fields)
        # The codes under [values] are given with their fields.
        text += texts["fields"] * table.startswith("values.")
        missing = {key for key in keys if f"{table}.{key}".lstrip(".") not in texts}
        assert missing - set(re.findall(r"`(\w+)`", text)) == set(), table


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md", "docs/validation.md"])
def test_the_files_and_tests_that_are_named_exist(page):
    folders = [folder for folder in ROOT.glob("[a-z]*/") if folder.name not in ("build", "out")]
    paths = [*folders, *(path for folder in folders for path in folder.rglob("*"))]
    names = [path.as_posix() + "/" * path.is_dir() for path in paths]
    for name in re.findall(r"`([a-z_/]+(?:/|\.py|\.sql))`", text_of(page)):
        assert any(each.endswith(f"/{name}") for each in names), name
    tests = "".join(path.read_text("utf-8") for path in paths if path.match("test_*.py"))
    for name in re.findall(r"`(test_\w+)`", text_of(page)):
        assert f"def {name}" in tests, name


@pytest.mark.slow
def test_pod_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments in commands("docs/guides/pod.md"):
        assert main(arguments) == 0, arguments
    exec(blocks("docs/guides/pod.md", "python")[0], {})


@pytest.mark.slow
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


def test_index_lists_every_page_and_the_manual_every_concern():
    pages = [page.removeprefix("docs/") for page in PAGES if page.startswith("docs/")]
    assert [page for page in pages if f"({page})" not in text_of("docs/README.md")] == ["README.md"]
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
