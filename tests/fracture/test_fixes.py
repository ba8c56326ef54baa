"""A finding's edits of the case file settle it. Oracle: reading the edited file again."""

from dataclasses import replace

import pytest

from ndescope.flows.steps.fracture.files import read_case
from ndescope.risk.fracture.analyses.result_checks import about_realizations
from ndescope.risk.fracture.inputs.checks import plausibility_warnings
from ndescope.schemas import InputError
from ndescope.schemas.toml_edits import apply_edits
from support.fracture_cases import NASGRO_3, changed, normal, write_case

SOUND = changed(material={"yield_strength": 900.0})
PLATE = {"kind": "surface_plate", "thickness": 0.01}
HOLE = {"kind": "corner_hole", "thickness": 0.006, "hole_diameter": 0.006}
BOLTED = [SOUND["loads"][0] | {"static_bearing": 5.0}]


def findings_in(path):
    try:
        return list(plausibility_warnings(read_case(path)))
    except InputError as error:
        return list(error.findings)


def fix(path, edits, supplied):
    edits = [
        replace(x, value=supplied) if x.action == "set" and x.value is None else x for x in edits
    ]
    path.write_text(apply_edits(path.read_text("utf-8"), edits), "utf-8")


@pytest.mark.parametrize(
    ("changes", "code", "which", "supplied"),
    [
        ({"case": {"missions": None}}, "case.no_missions", 0, 4),
        ({"material": {"m": -3.0}}, "case.impossible_value", 0, 3.0),
        ({"flaws": {"count": 2.5}}, "case.fractional_count", 1, None),
        ({"flaws": {"aspect": 0.5}}, "case.aspect_unused", 0, None),
        ({"geometry": PLATE | {"failure_depth": 0.02}}, "case.failure_beyond_wall", 1, None),
        ({"material": NASGRO_3 | {"Ak": 1.0, "Bk": 1.0}}, "case.no_thickness", 0, 0.002),
        ({"material": NASGRO_3 | {"Ak": 1.0, "Bk": 1.0}}, "case.no_thickness", 1, None),
        ({"loads": BOLTED}, "case.bearing_without_hole", 0, None),
        ({"scatter": {"drawn": "mission"}}, "case.level_never_varies", 1, None),
        ({"material": {"toughness": 1900.0}}, "case.unusual_magnitude", 0, 60.0),
        ({"material": {"yield_strength": None}}, "case.no_yield_strength", 0, 900.0),
        ({"scatter": {"decibels": normal(0.0, 2.0)}}, "case.peak_does_not_scatter", 0, None),
        ({"geometry": HOLE}, "case.open_hole", 0, 50.0),
        ({"geometry": HOLE}, "case.open_hole", 1, None),
    ],
)
def test_a_fix_settles_its_finding(tmp_path, changes, code, which, supplied):
    path = write_case(tmp_path, changed(SOUND, **changes))
    (finding,) = findings_in(path)
    assert finding.code == code
    fix(path, finding.fixes[which], supplied)
    assert findings_in(path) == []


def test_the_fix_for_a_spectrum_goes_to_its_own_load(tmp_path):
    (tmp_path / "mission.csv").write_text("a,b\n1,0\n3,200\n", "utf-8")
    path = write_case(
        tmp_path, changed(SOUND, loads=[*SOUND["loads"], {"spectrum": "mission.csv"}])
    )
    _, unclear = findings_in(path)
    fix(path, unclear.fixes[0], "b")
    assert [load.column for load in read_case(path).loads] == [None, "b"]


def test_the_realizations_that_are_asked_for_put_ten_beyond_the_confidence():
    ((edit,),) = next(about_realizations(199, 0.95)).fixes
    assert (edit.key, edit.value) == (("case", "epistemic"), 200)
    assert list(about_realizations(200, 0.95)) == []
