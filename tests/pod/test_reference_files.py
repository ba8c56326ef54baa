"""MIL-HDBK-1823A's examples, to the digits printed, and the awkward files of other tools."""

import json

import pytest
from pytest import approx

from ndescope.risk.pod import HitMissOptions, SignalOptions, hit_miss, signal_response


def sizes_of(result):
    first = result.inspectors[0]
    return first.a50, first.a90, first.a90_95


@pytest.fixture
def run(cli, shared, tmp_path, without_pictures):
    def on(command, name, *flags):
        status, printed = cli(
            "pod", command, shared / "reference/pod" / name, *flags, "--out", tmp_path
        )
        result = tmp_path / "result.json"
        return status, printed, json.loads(result.read_text("utf-8")) if status == 0 else None

    return on


def test_example_1(reference):
    data = reference("mh1823_ex1_ahat.csv")
    options = SignalOptions(
        threshold=200, left=50, right=1375, log_size=True, bound="mil-hdbk-1823a"
    )
    result = signal_response(data["size"], data["Test B"], options=options)
    assert sizes_of(result) == approx((8.8, 12.69, 13.68), abs=0.005)


def test_example_2_repeats(run):
    columns = [word for test in "ABCD" for word in ("--signals", f"Test {test}")]
    flags = "--size size --threshold 200 --left 50 --right 1300 --log-size --bound mil-hdbk-1823a"
    *_, result = run(
        "signal", "mh1823_ex2_ahat_repeated.csv", *columns, *flags.split(), "--repeats"
    )
    (only,) = result["inspectors"]
    assert (only["a50"], only["a90"], only["a90_95"]) == approx((9.112, 12.69, 13.6), abs=0.005)
    assert (only["flaws"], only["inspections"]) == (92, 368)


def test_example_3(reference):
    data = reference("mh1823_ex3_hitmiss.csv")
    linear, log = (
        hit_miss(
            data["length.inch"],
            data["hit.miss"],
            options=HitMissOptions(bound="mil-hdbk-1823a", log_size=log_size),
        )
        for log_size in (False, True)
    )
    assert sizes_of(linear) == approx((0.1156, 0.1709, 0.1974), abs=5e-5)
    assert linear.inspectors[0].a90_95_by_bound["profile"] == approx(0.1925, abs=5e-5)
    assert log.detectable_size == approx(0.2106, abs=5e-5)


def test_example_4(reference):
    data = reference("mh1823_ex4_hitmiss_cloglog.csv")
    options = HitMissOptions(link="cloglog", bound="mil-hdbk-1823a")
    result = hit_miss(data["inches"], data["hit.miss"], options=options)
    assert sizes_of(result) == approx((0.0826, 0.1315, 0.1553), abs=5e-5)


def test_stacked_repeats_and_missed_large_cracks(run):
    flags = ("--size", "LENGTH", "--calls", "NASA3.ET.seq2")
    _, printed, result = run("hitmiss", "ntiac_A9002-3-L.csv", *flags)
    assert result["flaws"] == 139
    assert "CK. NO." in printed and "largest flaw (0.684) was missed" in printed
    *_, result = run("hitmiss", "ntiac_A9002-3-L.csv", *flags, "--ceiling")
    assert result["detectable_size"] is None
    assert "levels off" in result["reason"]


def test_pod_that_does_not_rise(run):
    *_, result = run("hitmiss", "pod45_a90_does_not_exist.csv", "--size", "x", "--calls", "y")
    assert [result["inspectors"][0][key] for key in ("a50", "a90", "a90_95")] == [None] * 3
    assert "does not rise" in result["reason"]
    assert {model["largest_a90"] for model in result["models"]} == {None}


def test_flaws_of_unknown_depth(run):
    flags = ("--size", "depth.inch", "--calls", "hit.miss")
    status, printed, _ = run("hitmiss", "mh1823_ex3_hitmiss.csv", *flags)
    assert status == 2
    assert 'line 11, column "depth.inch": "NA" is not a size' in printed
    assert "remove the row" in printed and "leave the cell empty" not in printed


def test_negative_reading_under_a_log(run):
    flags = ("--size", "size", "--signals", "case 1", "--threshold", "300", "--log-signal")
    status, printed, _ = run("signal", "mh1823_ahat_negative_reading.csv", *flags)
    assert status == 2
    assert 'line 2, column "case 1": the signal -1' in printed and "--left" in printed
    *_, result = run("signal", "mh1823_ahat_negative_reading.csv", *flags, "--left", "50")
    assert result["inspectors"][0]["regression"]["diagnostics"]["censored"][0]
