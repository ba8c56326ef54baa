"""Tallies and studies built by hand, for testing the assessment without any counting."""

import math
from collections import Counter
from datetime import date, datetime, time, timedelta
from pathlib import Path

import polars as pl
from scipy import stats

from ndescope.risk.assessment import assess_risk
from ndescope.risk.assessment.crack_growth_result import CrackGrowth
from ndescope.schemas.study.study_file import Study, StudyFile
from ndescope.schemas.tally import Counts, FateTotal, FieldName, Input, Rule, Tally
from ndescope.schemas.toml_file import parse_toml

START = date(2021, 1, 1)
PAPER_PARTS = {"A": 10_756, "B": 12_118, "C": 10_756}
_DAYS, _HOLES = range(0, 1100, 2), 100
_TEXT = ["part_number", "serial_number", "feature_group", "feature_id", "outcome", "decision"]
_TEXT += ["reason", "decided_by", "decided_on", "form_id", "source", "story"]
_REJECTIONS = dict.fromkeys(_TEXT, pl.String) | {
    "rejected_at": pl.Datetime("us"),
    "crack_like": pl.Boolean,
    "has_serial": pl.Boolean,
    "flaw_size": pl.Float64,
    "line": pl.Int64,
}


def rejection(day, part="B", crack_like=True, **more):
    """A rejection so many days after START, or with no date."""
    when = None if day is None else datetime.combine(START + timedelta(int(day)), time(9))
    outcome = "rejected_after_hone" if crack_like else "cleared"
    row = {"part_number": part, "rejected_at": when, "crack_like": crack_like, "outcome": outcome}
    row["has_serial"] = "serial_number" in more
    return row | {"source": "et.csv", "line": 2, "story": "Rejected, then honed."} | more


def on_serial(number, parts, part="B"):
    """A crack on one physical part of `make_tally(serials=True)`, on the day of its inspection."""
    day = _DAYS[_place_in_time(number, parts[part], len(_DAYS))]
    return rejection(day, part, serial_number=f"{part}{number}")


def _place_in_time(number, inspections, days):
    return min(days - 1, number * _HOLES * days // inspections)


def _units(parts, days, serials):
    """Physical parts of 100 holes, with each part number's spread evenly over the days."""
    rows = [
        (
            part,
            f"{part}{k}" if serials else None,
            None if serials else f"F{k}",
            START + timedelta(days[_place_in_time(k, n, len(days))]),
            min(_HOLES, n - k * _HOLES),
        )
        for part, n in parts.items()
        for k in range(-(-n // _HOLES))
    ]
    names = dict.fromkeys(["part_number", "serial_number", "form_id"], pl.String)
    return pl.DataFrame(rows, names | {"day": pl.Date, "inspections": pl.Int64}, orient="row")


def paper_rejections():
    """85 spread evenly over three years; six are crack-like, all on part B."""
    cracks = [rejection(90 + 180 * k) for k in range(6)]
    return cracks + [rejection(5 + 13.8 * k, "ABC"[k % 3], False) for k in range(79)]


def make_tally(rejections=(), parts=PAPER_PARTS, days=_DAYS, groups=(), serials=False, **changes):
    """The parts' inspections, spread evenly over `days`."""
    n, days = sum(parts.values()), list(days)
    found = pl.DataFrame(list(rejections), schema=_REJECTIONS)
    cracks = found.filter("crack_like")
    initial_on, cracks_on = Counter(found["part_number"]), Counter(cracks["part_number"])
    names = sorted({*parts, *initial_on}, key=lambda name: (name is None, name))
    by_part = [(name, parts.get(name, 0), initial_on[name], cracks_on[name]) for name in names]
    whole = [(None, n, len(found), len(cracks))]
    tables = {"part_number": by_part, "method": whole, "material": whole, **dict(groups)}
    columns = dict.fromkeys(["inspections", "initial_rejections", "crack_like"], pl.Int64)
    outcomes = Counter(found["outcome"])
    daily = {
        "day": [START + timedelta(day) for day in days],
        "inspections": [n // len(days) + (k < n % len(days)) for k in range(len(days))],
        "reported": [int(k % 10 == 0) for k in range(len(days))],
    }
    sized = found.drop_nulls("flaw_size")
    values = {
        "counts": Counts(
            n,
            len(found),
            *(outcomes[name] for name in ("rejected_after_hone", "cleared", "unresolved")),
            len(cracks),
        ),
        "records_read": 340,
        "fates": (
            FateTotal(
                "excluded", "pass-through holes", 10, 1_000, 14, "Excluded: pass-through holes"
            ),
            FateTotal("counted", "", 330, n, len(found)),
        ),
        "rules": (Rule("pass-through holes", "Not asked for.", "select 1", 10, n + 1_000, 20),),
        "daily": pl.DataFrame(daily),
        "groups": {
            field: pl.DataFrame(rows, {"value": pl.String, **columns}, orient="row")
            for field, rows in tables.items()
        },
        "rejections": found,
        "sizes": sized.select("flaw_size", "crack_like", rejected=True),
        "review": (),
        "review_totals": {},
        "field_names": (FieldName("1.0", "Holes", "features_inspected", 340),),
        "inputs": (Input("et.csv", "0" * 64, 340, 340),),
        "newest_record": daily["day"][-1],
        "units": _units(parts, days, serials),
    }
    return Tally(**values | changes)


def short_tally(rejections=(), parts=None, **changes):
    """Quick to assess: 12 bins with one day each, and by default 6,000 inspections of part B."""
    return make_tally(rejections, parts or {"B": 6_000}, range(0, 120, 10), **changes)


def crack_growth(**changes):
    """What a linked case adds to a study. By default it has no estimate, and its premise holds."""
    fields = dict.fromkeys(["missions", "life_factor", "sized_finds", "unsized_finds"], 1)
    fields |= dict.fromkeys(["size_unit", "detectable_basis", "case_title"], "mm")
    fields |= {"detectable_size": 2.0, "critical_initial_size": 3.0, "premise_holds": True}
    fields |= {"confidence": 0.95, "assumptions": (), "files": {}, "warnings": ()}
    return CrackGrowth(status="too_few_sizes", **fields | changes)


def attest(*items):
    entry = '[[attestations]]\nitem = "{}"\nby = "FCB"\ndate = 2024-02-01\nevidence = "Memo 7"\n'
    return "".join(map(entry.format, items))


def study_text(tables="", settings=""):
    """A study file, with more TOML `tables` after [fields], and more `settings` under [study]."""
    return f"""
        [study]
        title = "Test study"
        {settings}
        [[sources]]
        path = "et.csv"
        [fields]
        form_id = "Form"
        inspected_at = "Date"
        result = "Result"
        flaw_size = "Size"
        inspector = "Inspector"
        {tables}
    """


def assessed(tally, tables="", settings="", growth=None, text=None):
    """The result for a tally, under `study_text` or a whole `text`."""
    text = text or study_text(tables, settings)
    study = parse_toml(text, Study, "study.toml")
    return assess_risk(tally, StudyFile(study, Path("study.toml"), text), growth)


def codes(result):
    return [concern.code for concern in result.concerns]


def text_of(result, code):
    """All that a result says under one concern's code."""
    return " ".join(concern.text for concern in result.concerns if concern.code == code)


def clopper_pearson(x, n):
    return stats.beta.ppf(0.95, x + 1, n - x)


def as_printed(bound):
    """A bound as a percentage, rounded up to three digits."""
    step = 10 ** (math.floor(math.log10(bound)) - 2)
    return f"{100 * step * math.ceil(bound / step):.3g}%"
