"""Reading and editing a study file. Oracle: tomllib, and text written here."""

import tomllib

import pytest

from ndescope.schemas import InputError
from ndescope.schemas.findings import Edit
from ndescope.schemas.study.checks import study_errors, study_warnings
from ndescope.schemas.study.study_file import load_study
from ndescope.schemas.toml_edits import apply_edits
from ndescope.schemas.toml_text import as_valid_toml, line_of, parse_text

STUDY = '[study]\ntitle = "Düse"\n[[sources]]\npath = {}\n[fields]\nform_id = ["Form"]\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_each_of_notepads_encodings(tmp_path, encoding):
    path = tmp_path / "study.toml"
    path.write_text(STUDY.format('"et.csv"'), encoding, newline="\r\n")
    assert load_study(path).study.settings.title == "Düse"


@pytest.mark.parametrize(
    ("written", "path"),
    [
        (r'"exports\new\*.csv"', "exports/new/*.csv"),
        (r'"C:\Users\O' + "'" + r'Neil\et.csv"  # mine', "C:/Users/O'Neil/et.csv"),
        (r'"C:\\Users\\et.csv"', "C:/Users/et.csv"),
        (r'"\\server\share\et.csv"', "//server/share/et.csv"),
        (r"'\\server\share\et.csv'", "//server/share/et.csv"),
        (r'"exports\"', "exports/"),
        (r'"d\u00fcse.csv"', "düse.csv"),
    ],
)
def test_windows_paths(tmp_path, written, path):
    (tmp_path / "study.toml").write_text(STUDY.format(written), "utf-8")
    assert load_study(tmp_path / "study.toml").study.sources[0].path == path


def test_another_code_page_is_not_read_as_western(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.replace("Düse", "Сопло").format('"a"'), "cp1251")
    with pytest.raises(InputError, match="UTF-8"):
        load_study(tmp_path / "study.toml")


def fixed(path, finding, choice=0):
    path.write_text(apply_edits(path.read_text("utf-8"), finding.fixes[choice]), "utf-8")
    return load_study(path)


def written(tmp_path, text):
    (tmp_path / "study.toml").write_text(text, "utf-8")
    return tmp_path / "study.toml"


@pytest.mark.parametrize("path", [r'"C:\data\et.csv"', r'"exports\"', r'"\\server\share"'])
def test_only_text_that_is_not_toml_is_rewritten_and_it_then_loads(path):
    with pytest.raises(tomllib.TOMLDecodeError):
        tomllib.loads(STUDY.format(path))
    mended = tomllib.loads(as_valid_toml(STUDY.format(path)))
    assert mended["sources"][0]["path"] == path[1:-1].replace("\\", "/")
    assert as_valid_toml(valid := STUDY.format(r'"exports\new"')) == valid


def test_a_path_inside_another_value_is_left_as_it_is():
    query = "select 1 from t where\npath = 'a\\b'"
    assert parse_text(f"query = '''{query} '''")["query"] == f"{query} "


@pytest.mark.parametrize("path", [r'"C:\data\et.csv"', r'"exports\new"'])
def test_a_misspelt_key_is_renamed_even_beside_a_windows_path(tmp_path, path):
    study = written(tmp_path, STUDY.format(f'{path}  # ours\nlayot = "form"'))
    with pytest.raises(InputError) as refusal:
        load_study(study)
    (finding,) = refusal.value.findings
    assert (finding.place.line, finding.place.key) == (5, ("sources", 0, "layot"))
    mended = fixed(study, finding)
    (source,) = mended.study.sources
    assert (source.path, source.layout) == (path[1:-1].replace("\\", "/"), "form")
    assert "# ours" in mended.text


@pytest.mark.parametrize("last", ['title = "t"', "title = '''t\n\n# 2'''", "title = [\n# 1\n]"])
def test_a_new_key_goes_before_the_comment_that_heads_the_next_table(last):
    text = "[study]\n" + last + '\n{}\n# The exports\n[[sources]]\npath = "a"\n'
    edited = apply_edits(text.format(""), [Edit("set", ("study", "simulated"), True)])
    assert edited == text.format("simulated = true\n")


def test_no_rename_would_overwrite_a_key(tmp_path):
    with pytest.raises(InputError) as refusal:
        load_study(written(tmp_path, STUDY.format('"a"\npaht = "b"')))
    assert [(f.values["meant"], f.fixes) for f in refusal.value.findings] == [("path", ())]


@pytest.mark.parametrize(
    ("key", "line"),
    [
        (("sources", 0, "table"), 1),
        (("sources", 0, "query"), 2),
        (("sources", 0, "cursor"), 6),
        (("sources", 1, "lookups", 1, "on", "a.b"), 11),
        (("fields",), None),
    ],
)
def test_the_line_of_a_key_is_not_looked_for_inside_a_string(key, line):
    text = (
        "[[sources]]\nquery = '''select\n[fields]\ntable = 1\n'''\ncursor = 'c'\n"
        '[[sources]]\npath = "C:\\data"\n[[sources.lookups]]\n[[sources.lookups]]\non."a.b" = 1\n'
    )
    assert line_of(text, key) == line


RUNNABLE = STUDY.format('"a"\nempty = ["-"]') + 'inspected_at = "Date"\nresult = "Result"\n'


def test_a_near_miss_that_cannot_change_the_counts_is_only_warned_of(tmp_path):
    tables = 'form_version = "V"\ninspecter = "By"\nshift = "S"\n[versions.2]\ninspecter = []\n'
    path = written(tmp_path, RUNNABLE + tables)
    assert study_errors(load_study(path)) == []
    (warning,) = study_warnings(load_study(path))
    assert (warning.severity, warning.place.line) == ("warning", 11)
    mended = fixed(path, warning)
    assert mended.study.fields["inspector"] == ("By",)
    assert (mended.study.versions, study_warnings(mended)) == ({"2": {"inspector": ()}}, [])


@pytest.mark.parametrize(
    ("tables", "code"),
    [
        ('serial_numbr = "S/N"', "study.misspelt_field"),
        ('Result = "Call"', "study.misspelt_field"),
        ('[values.stage]\nhoned = ["x"]', "study.unknown_code"),
        ("[values.result]\npass = [1]\nreject = 1", "study.two_meanings"),
        ('[values.result]\nreject = ["-"]', "study.empty_rejection"),
        ('form_version = "V"\n[versions.2]\nform_version = "W"', "study.version_of_version"),
    ],
)
def test_each_fix_settles_its_error(tmp_path, tables, code):
    (error,) = study_errors(load_study(written(tmp_path, RUNNABLE + tables)))
    assert (error.code, bool(error.fixes)) == (code, True)
    for choice in range(len(error.fixes)):
        assert study_errors(fixed(written(tmp_path, RUNNABLE + tables), error, choice)) == []


def test_a_draft_of_an_earlier_release_still_stops_at_its_question(tmp_path):
    path = written(tmp_path, '\n# SETTLE: "Other" is not\n#   mapped.\n' + RUNNABLE)
    (question,) = study_errors(load_study(path))
    assert (question.message, question.place.line) == ('"Other" is not mapped.', 2)
