"""Users' tables: each layout gives table B.2's sizes, or a message that places the fault."""

import tomllib

import pytest
from pytest import approx

from ndescope.flows import HitMissStudy, SignalStudy, run_pod

A90_95 = approx(0.214, abs=5e-4)
COLUMNS = ("--size", "size", "--calls", "call")


@pytest.fixture
def rows(guidebook):
    sizes, calls = guidebook("calls.csv")
    return [(f"F{n}", sizes[n], int(calls["i1"][n]), int(calls["i2"][n])) for n in range(60)]


@pytest.fixture
def read(tmp_path):
    def run(header, lines, model=HitMissStudy, **keys):
        path = tmp_path / "data.csv"
        path.write_text("\n".join([header, *lines]), encoding="utf-8")
        defaults = {"calls": "call"} if model is HitMissStudy else {}
        return run_pod(model(path=path, size="size", **{**defaults, **keys}))

    return run


@pytest.mark.parametrize("names", ["specimen", "remark"])
def test_long_form(read, rows, names):
    lines = [
        line
        for name, size, first, second in rows
        for line in (
            f"{name},{size},Ann,{first}",
            f"{name},{size},{'Bo' if first else 'BO'},{second}",
        )
    ]
    result = read(f"{names},size,who,call", lines, inspector="who")
    assert [each.name for each in result.inspectors] == ["Ann", "Bo"]
    assert [each.a90_95 for each in result.inspectors] == approx([0.214, 0.231], abs=5e-4)
    assert {check.name: check.status for check in result.design_checks}["crossing"] == "met"


@pytest.mark.parametrize("words", [("Miss", "HIT"), ("FALSE", "TRUE"), ("0.0", "1.0"), ("n", "y")])
def test_calls_in_words(read, rows, words):
    assert read("size,call", [f"{s},{words[c]}" for _, s, c, _ in rows]).detectable_size == A90_95


def test_stacked_repeats(read, rows):
    lines = [f"{name},{size},{call}" for name, size, call, _ in rows] * 3
    named, noticed = read("x,size,call", lines, flaw="x"), read("Crack No.,size,call", lines)
    assert (named.detectable_size, named.warnings) == (A90_95, ())
    assert noticed.detectable_size == A90_95
    assert "taken as repeats" in noticed.warnings[0]
    assert "--flaw" in read("x,size,call", lines).warnings[0]
    assert read("Crack No.,size,call", lines, independent=True).flaws == 180


def test_a_panel_of_several_flaws_is_not_one_flaw(read, rows):
    lines = [f"P{n // 6},{size},{call}" for n, (_, size, call, _) in enumerate(rows)]
    assert read("panel,size,call", lines).flaws == 60


@pytest.mark.parametrize(
    ("mark", "keys"), [("0", {}), ("-", {"blank_size": "-"}), ("", {"blank_size": ""})]
)
def test_blanks(read, rows, mark, keys):
    lines = [f"{size},{call}" for _, size, call, _ in rows] + [f"{mark},0"] * 9 + [f"{mark},1"]
    result = read("size,call", lines, **keys)
    assert (result.detectable_size, result.blanks) == (A90_95, 10)
    assert result.inspectors[0].false_calls.calls == 1


def test_empty_calls_are_never_dropped_in_silence(read, rows):
    lines = [f"{size},{call or ''}" for _, size, call, _ in rows]
    assert "line 4" in read("size,call", lines).warnings[0]
    assert read("size,call", lines, empty="miss").detectable_size == A90_95


def test_an_empty_signal_that_is_a_miss_is_censored(read, guidebook):
    sizes, signals = guidebook("signals.csv")
    lines = [f"{x},{y if y > 200 else ''}" for x, y in zip(sizes, signals["i3"], strict=True)]
    keys = {"signals": "mV", "threshold": 600, "left": 200, "empty": "miss"}
    assert read("size,mV", lines, SignalStudy, **keys).detectable_size == approx(0.141, abs=5e-4)


def test_a_toml_table_fills_a_study(read, rows):
    keys = tomllib.loads('calls = ["call"]\nunits = "in"\n[specification]\ndate = 2022-05-01')
    result = read("size,call", [f"{size},{call}" for _, size, call, _ in rows], **keys)
    assert (result.detectable_size, result.units) == (A90_95, "in")


@pytest.mark.parametrize(
    ("table", "flags", "words"),
    [
        ("size,call\n1,0\n2,pass", (), 'line 3, column "call": "pass" is not a call'),
        ("size,call\n1,0\n2,0.5", (), '"0.5" is not a call'),
        ("size,call\n1,0\n2,10", (), '"10" is not a call'),
        ("size,call\n1,0\nbig,1", (), 'line 3, column "size": "big"'),
        ("size,call\n1,0\n,1", (), "the size is empty"),
        ("size,call\n1,0\n-2,1", (), '"-2" is negative'),
        ("size,call\n1,0\n0,1", ("--log-size",), "no logarithm"),
        ("size,call\n", (), "no rows"),
        ("size,call\n0,0", (), "has no flaws"),
        ("size,call\n1,\n2,", (), "no reading"),
        ("size,calls\n1,0", (), 'Did you mean "calls"'),
        ("id,size,call\na,1,0\na,2,1", ("--flaw", "id"), 'line 3, column "id"'),
        ("who,size,call\na,1,0\n,2,1", ("--inspector", "who"), "the inspector is empty"),
        ("size,call\n1,0", ("--calls", "Call"), "named twice"),
        ("size,call\n1,0", ("--coverage", "90"), "--coverage cannot be"),
        ("size,call\n1,0", ("--ceiling", "--bound", "nasa"), "Choose the bound"),
    ],
)
def test_refusals(pod, tmp_path, table, flags, words):
    status, printed, _ = pod("hitmiss", table, *COLUMNS, *flags)
    assert status == 2
    assert words in printed
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("command", "flags", "words"),
    [
        ("signal", "--signals call --threshold 1 --left 5 --right 2", "not below right"),
        ("signal", "--signals call --threshold -1 --log-signal", "no logarithm"),
        ("signal", "--signals call --threshold nan", "--threshold cannot be"),
        ("demonstrate", "--calls call --edges 2 1", "rising order"),
        ("demonstrate", "--calls call --reliability 1", "--reliability cannot be"),
    ],
)
def test_bad_flags(pod, command, flags, words):
    status, printed, _ = pod(command, "size,call\n1,1", "--size", "size", *flags.split())
    assert status == 2
    assert words in printed


@pytest.mark.parametrize(("cell", "offered"), [("NA", False), ("", False), ("blank", True)])
def test_a_missing_size_is_not_passed_off_as_an_unflawed_site(pod, cell, offered):
    status, printed, _ = pod("hitmiss", f"size,call\n1,0\n{cell},0", *COLUMNS)
    assert (status, "--blank-size" in printed) == (2, offered)


def test_columns_with_one_heading_are_repeats(read, rows):
    lines = [f"{size},{first},{second}" for _, size, first, second in rows]
    result = read("size,call,Call", lines)
    stated = read("size,a,b", lines, calls=["a", "b"], repeats=True)
    assert (result.flaws, result.inspectors[0].inspections) == (60, 120)
    assert result.detectable_size == stated.detectable_size
    assert "taken as repeats" in result.warnings[0]
