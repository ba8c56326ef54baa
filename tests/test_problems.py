"""How the errors of a run are summed up. Oracle: the findings that each test makes."""

import pickle

import pytest

from ndescope.flows.steps.problems import Problems
from ndescope.schemas.findings import Edit, Finding, InputError, Place
from ndescope.schemas.toml_edits import apply_edits
from support.studies import check_study, hole, write_study


def unknown(value, file, line=2, column="Result", sheet=None, **values):
    place = Place(file, line, column, sheet)
    finding = Finding.error("history.no_such_run", place, value=value, first=1, last=2, **values)
    return finding.fixed_by(Edit("add", ("values", "result", "reject"), value))


def raised_by(findings, **options):
    with pytest.raises(InputError) as raised:
        Problems(found=list(findings), **options).stop_if_any()
    return raised.value


def test_one_problem_in_many_files_is_given_once_whatever_its_counts():
    (problem,) = raised_by(unknown("NG", f"{n}.csv", count=n) for n in range(13)).problems
    assert (problem.file, problem.line, problem.column) == ("0.csv", 2, "Result")
    assert problem.what.endswith(
        '"NG". The same problem is in 12 other files, starting with 1.csv.'
    )
    assert problem.remedy == unknown("NG", "0.csv").remedy


def test_a_few_values_columns_or_lines_stay_apart():
    found = [unknown(value, file) for value in ("NG", "??") for file in ("a.csv", "b.csv")]
    found += [unknown("NG", "a.csv", line, "Hone") for line in (3, 4, 4)]
    problems = raised_by(found).problems
    assert [(each.column, each.line) for each in problems] == [
        *[("Result", 2)] * 2,
        *[("Hone", 3), ("Hone", 4)],
    ]
    assert problems[1].what.endswith('"??". The same problem is in b.csv.')


def test_many_values_in_many_files_become_one_problem_and_keep_every_fix():
    found = tuple(unknown(f"v{n}", "log.xlsx", sheet=f"S{n}") for n in range(30))
    error = pickle.loads(pickle.dumps(raised_by(found)))
    (problem,) = error.problems
    assert "in 29 other files or sheets, starting with log.xlsx [S1]." in problem.what
    assert problem.what.endswith('"v19", "v20" and 9 more.')
    assert error.findings == found


def test_each_missing_field_is_given_however_the_files_differ(tmp_path):
    files = {f"{n}.csv": [{"form_id": n, "feature_id": "H1", f"Note {n}": "x"}] for n in range(7)}
    files["whole.csv"] = [
        {"form_id": "F", "feature_id": "H1", "day": "2022-01-10", "result": "pass"}
    ]
    fields = (
        'form_id = "form_id"\nfeature_id = "feature_id"\ninspected_at = "day"\nresult = "result"'
    )
    with pytest.raises(InputError) as raised:
        check_study(write_study(tmp_path, files, fields=fields))
    date, result = (problem.what for problem in raised.value.problems)
    assert ("for inspected_at" in date, "for result" in result) == (True, True)
    assert "in 6 other files" in result


def test_a_run_cuts_a_long_list_and_check_does_not():
    found = [unknown(f"v{n}", "a.csv") for n in range(32)]
    cut, whole = raised_by(found), raised_by(found, keep_going=True)
    assert (len(cut.problems), cut.problems[-1].what) == (31, "There are 2 more problems.")
    assert (len(cut.findings), len(whole.problems)) == (32, 32)


def test_the_fixes_of_a_merged_problem_settle_it_in_every_file(tmp_path):
    files = {f"{n}.csv": [hole(f"F{n}", "H1", f"bad {n}", serial_number=n)] for n in range(7)}
    study = write_study(tmp_path, files)
    with pytest.raises(InputError) as raised:
        check_study(study)
    assert len(raised.value.problems) == 1
    edits = [edit for each in raised.value.findings for fix in each.fixes for edit in fix]
    to_reject = [edit for edit in edits if edit.key == ("values", "result", "reject")]
    study.write_text(apply_edits(study.read_text("utf-8"), to_reject), "utf-8")
    assert check_study(study).counts.crack_like == 7
