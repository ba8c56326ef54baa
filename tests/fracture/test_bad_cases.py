"""A bad case file gets exit status 2, and a message with the key, its line and a remedy."""

import pytest

from support.fracture_cases import LOGIT_POD, NASGRO_3, changed, lognormal, normal, write_case

PLATE = {"kind": "surface_plate", "thickness": 0.01}
TABLE = {"kind": "table", "sizes": [0.0005, 0.01], "factors": [1.0, 1.2]}
VIBRATION = {"three_sigma_tension": 1.0, "frequency": 10.0, "duration": 1.0}


def pod(**keys):
    return {"inspection": {"pod": keys, "on_find": "scrap"}}


BAD = [
    ({"geometry": PLATE | {"thickness": -0.01}}, "geometry.thickness cannot be -0.01"),
    ({"geometry": PLATE | {"thickness": normal(-1, 0.1)}}, "thickness cannot have a median of -1"),
    ({"geometry": PLATE | {"thickness": "0.01"}}, "without quotes"),
    ({"geometry": {"kind": "surface_plate"}}, "needs thickness"),
    ({"geometry": PLATE | {"hole_diameter": 0.01}}, "does not use hole_diameter"),
    ({"geometry": PLATE | {"failure_depth": 0.008}, "flaws": {"size": 0.02}}, "geometry.thickness"),
    ({"flaws": {"size": {"distribution": "uniform", "min": 0, "max": 1}}}, "needs lower and upper"),
    ({"geometry": PLATE | {"failure_depth": 0.02}}, "geometry.failure_depth is 0.02"),
    ({"geometry": PLATE | {"kind": "surface_tube", "outer_diameter": 0.015}}, "more than half"),
    (
        {"geometry": PLATE | {"kind": "corner_hole", "hole_diameter": 1, "width": 1}},
        "hole_diameter",
    ),
    ({"geometry": PLATE, "flaws": {"size": 0.012}}, "flaws.size is 0.012, which reaches the wall"),
    ({"geometry": {"width": 0.002}}, "flaws.size is 0.001, which reaches half the width"),
    ({"flaws": {"size": lognormal(0.001, -1.0)}}, "flaws.size.shape cannot be -1"),
    ({"flaws": {"size": lognormal(-1.0, 1.0)}}, "flaws.size.median cannot be -1"),
    ({"flaws": {"size": lognormal(lognormal(normal(1, 1), 1), 1)}}, "only two loops"),
    ({"flaws": {"size": {"distribution": "lognormal", "mean": 1, "sd": 1}}}, "median and shape"),
    ({"flaws": {"size": {"distribution": "gamma"}}}, "flaws.size.distribution"),
    ({"flaws": {"size": {"distribution": "uniform", "lower": 2, "upper": 1}}}, "flaws.size.lower"),
    (
        {"flaws": {"size": {"distribution": "truncated_normal", "mean": 1, "sd": 1}}},
        "lower and upper",
    ),
    (
        {"flaws": {"size": {"distribution": "exceedance", "sizes": [1, 2], "exceedance": [1, 2]}}},
        "cannot rise",
    ),
    ({"flaws": {"count": 2.5}}, "flaws.count cannot be 2.5"),
    ({"flaws": {"count": normal(3, 1)}}, "flaws.count cannot have"),
    ({"flaws": {"count": {"distribution": "bernoulli", "mean": 10}}}, "flaws.count.mean cannot be"),
    ({"flaws": {"aspect": 0.5}}, "flaws.aspect has no meaning"),
    (pod(**LOGIT_POD | {"slope": -4.0}), "inspection.pod.slope cannot be -4"),
    (pod(sizes=[1, 2], probabilities=[0.9, 0.5]), "probabilities falls from 0.9 to 0.5"),
    (pod(sizes=[1, 2], probabilities=[50, 90]), "inspection.pod.probabilities[1]"),
    (pod(link="logit", intercept=1, slope=1), "needs log_size"),
    ({"material": NASGRO_3 | {"dK0": None, "dK1": 1.2}}, "dK1 belongs to threshold_form = 4"),
    ({"material": NASGRO_3 | {"threshold_form": 4}}, "dK0 belongs to threshold_form = 3"),
    ({"material": NASGRO_3 | {"threshold_form": None}}, "needs threshold_form"),
    ({"material": {"dK0": 3.0}}, "the paris law does not use dK0"),
    ({"material": {"toughnes": 3.0}}, "Did you mean toughness?"),
    ({"material": {"C": 0}}, "material.C cannot be 0"),
    ({"loads": [{"alternating_tension": -5.0, "cycles": 1}]}, "loads[1].alternating_tension"),
    ({"loads": [VIBRATION | {"cycles": 1}]}, "random vibration does not use cycles"),
    ({"case": {"confidence": [90]}}, "case.confidence[1]"),
    ({"case": {"missions": None}}, "case.missions is missing"),
    ({"case": {"units": "mm"}}, "case.units"),
    ({"loads": [{"static_bearing": 5.0, "cycles": 1}]}, "loads[1].static_bearing sets a bearing"),
    ({"loads": [{"spectrum": "m.csv", "gives": "bearing"}]}, "loads[1].gives sets a bearing"),
    ({"loads": [{"spectrum": "m.csv", "cycles": 2}]}, "a load from a file does not use cycles"),
    ({"loads": [{"cycles": 2, "scale": 2.0}]}, "a block of cycles does not use scale"),
    ({"geometry": TABLE | {"sizes": [0.01, 0.002]}}, "sizes goes from 0.01 to 0.002"),
    ({"geometry": TABLE | {"factors": [1.0, -1.0]}}, "geometry.factors[2]"),
    ({"geometry": TABLE, "flaws": {"size": 0.02}}, "reaches the end of the table"),
    ({"geometry": TABLE, "residual": {"stress": 9.0}}, "residual.stress cannot be used"),
    ({"geometry": {"breakthrough": "grows"}}, "does not use breakthrough"),
    ({"geometry": PLATE | {"breakthrough": "grows", "failure_depth": 0.005}}, "Remove one"),
    ({"scatter": {"decibels": 2.0, "drawn": "mission"}}, "the same for every mission"),
]


@pytest.mark.parametrize(("changes", "words"), BAD, ids=[words for _, words in BAD])
def test_is_refused_and_leaves_earlier_results_alone(cli, tmp_path, changes, words):
    (tmp_path / "result.json").write_text("earlier", encoding="utf-8")
    status, said = cli(
        "fracture", "run", write_case(tmp_path, changed(**changes)), "--out", tmp_path
    )
    assert (status, words in said, "case.toml, line" in said) == (2, True, True), said
    assert (tmp_path / "result.json").read_text("utf-8") == "earlier"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"geometry": PLATE | {"thickness": 10.0}}, "geometry.thickness is 10. Check its units"),
        ({"loads": [{"static_tension": 100.0, "cycles": 5}]}, "no alternating stress"),
        ({"geometry": PLATE, "flaws": {"aspect": 0.1}}, "aspect ratio (a/c) below 0.2"),
    ],
)
def test_a_likely_slip_is_run_with_a_warning(cli, tmp_path, changes, words):
    status, said = cli(
        "fracture", "life", write_case(tmp_path, changed(**changes)), "--out", tmp_path
    )
    assert (status, words in said) == (0, True), said
