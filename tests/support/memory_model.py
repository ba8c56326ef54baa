"""A seeded model of edits, failures and damage over many nights, with an oracle of its own.

Each night edits the rows of many holes, which share nothing, so one run tries many histories. The
oracle keeps every rejection that was ever read, and uses none of ndescope's rules or memory.
"""

import csv
import random
import shutil
from collections import Counter, defaultdict
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from datetime import date, timedelta
from unittest.mock import patch

from ndescope.flows import run_study
from ndescope.history.kept_runs import kept_runs
from ndescope.schemas import InputError

FIRST_DAY, WITHIN_DAYS = date(2022, 1, 1), 30
STOPS = ("bad code", "bad file", "tie", "crash", "crash in keeping", "held back")
DAMAGE = ("file gone", "file garbled", "folder gone", "ledger gone", "raw gone", "cache gone")
CHANGES = ("none", "full", "window", "mapping", "wrong mapping", "ruling")
STUDY = """\
[study]
title = "Model"
simulated = true
start = {start}
window_reason = "The process was frozen"
adjudications = "rulings.csv"
{limit}
[[sources]]
path = "exports/*.csv"
not_totals = ["F*", "S*", "T*"]
[fields]
{form}
inspected_at = "day"
serial_number = "serial"
stage = "stage"
feature_id = "hole"
result = "result"
features_inspected = "holes"
features_rejected = "bad"
inspector = "state"
[values.result]
{values}
[hone]
within_days = {within}
[[exclude]]
name = "deleted"
reason = "Marked as deleted"
where = "inspector = 'deleted'"
"""


@dataclass(frozen=True)
class Row:
    """One hole's result or, with no `hole`, a form that only counts how many are `bad`."""

    form: int
    serial: str
    hole: str
    day: int | None
    stage: str = "initial"
    bad: int = 1
    state: str = "live"

    def cells(self):
        day = "" if self.day is None else FIRST_DAY + timedelta(self.day)
        found = ["Code 7" if self.bad else "Code 1", "", ""] if self.hole else ["", 9, self.bad]
        return [f"F{self.form}", day, self.serial, self.stage, self.hole, *found, self.state, ""]


class Oracle:
    """How many of a hole's, or a form's, rejections must be in x, and how many may be."""

    def __init__(self, has_forms):
        self.has_forms = has_forms
        self.read = defaultdict(set)
        self.ruled = set()
        self.start = 20

    def reads(self, rows):
        for row in rows:
            if row.bad:
                self.read[row.serial, row.hole].add(row)

    def limits(self, rows):
        today = defaultdict(list)
        for row in rows:
            today[row.serial, row.hole].append(row)
        return {key: self._limits(key, today[key]) for key in self.read}

    def _limits(self, key, today):
        ever, fresh = self.read[key], self._in_a_new_folder(today)
        if key in self.ruled:  # Nothing shows that a ruling came after an undated rejection.
            return 0, int(any(row.day is None for row in ever))
        # A blank date that was filled in is no loss.
        dated = {row.form for row in ever if row.day is not None}
        owed = [row for row in ever if row.day is not None or row.form not in dated]
        least = max([fresh, *(row.bad for row in owed if not self._has_door(row, ever, today))])
        return least, fresh if ever <= set(today) else max(row.bad for row in ever)

    def _in_scope(self, row):
        is_early = row.stage == "initial" and row.day is not None and row.day < self.start
        return row.state == "live" and not is_early

    def _passes(self, rows):
        hones = (row for row in rows if row.stage == "post_hone" and self._in_scope(row))
        return [row.day for row in hones if not row.bad and row.day is not None]

    def _has_door(self, row, ever, today):
        if not self._in_scope(row):
            return True
        if row.stage == "post_hone":  # It goes with an initial rejection that is out of scope.
            initial = [each for each in ever if each.stage == "initial"]
            return any(not self._in_scope(each) for each in initial)
        stands = any(e.bad and e.stage == "initial" and self._in_scope(e) for e in today)
        return stands and row.day is not None and any(day >= row.day for day in self._passes(today))

    def _in_a_new_folder(self, rows):
        bad = [row for row in rows if row.bad]
        initial = [row for row in bad if row.stage == "initial"]
        counted = [row for row in initial or bad if self._in_scope(row)]
        if not counted or not counted[0].hole:
            return max((row.bad for row in counted), default=0)
        if initial != bad or any(row.day is None for row in counted):
            return 1
        days, last = [r.day for r in bad if r.day is not None], max(row.day for row in counted)
        passes = self._passes(rows)
        # No row has a time, so a pass on the day of a further rejection may have come before it.
        is_repeated = len(days if self.has_forms else set(days)) > 1
        is_rejected_again = is_repeated and any(min(days) <= day <= max(days) for day in passes)
        return int(is_rejected_again or not any(0 <= day - last <= WITHIN_DAYS for day in passes))


class Plant:
    """The exports, the study file and the output folder. `tally` counts what has been tried."""

    def __init__(self, folder, seed, parts=150):
        self.folder, self.out, self.rng = folder, folder / "out", random.Random(seed)
        self.has_forms, self.oracle, self.tally = seed % 3 != 2, Oracle(seed % 3 != 2), Counter()
        self.keys = [(f"S{n}", "H1" if n % 5 else "") for n in range(parts)]
        self.rows, self.earlier, self.forms, self.spellings = {}, defaultdict(list), 0, 0
        self.cracks, self.backups, self.was_wrong = {}, {}, False
        for key in self.keys * 2:
            self._add(*key)

    def night(self, stop=None, damage=None, change="none"):
        """Damage the folder, edit the sources and the study, run, and check the result."""
        if damage and kept_runs(self.out):
            self._damage(damage)
        for _ in range(len(self.keys) * 2 // 3):
            self._edit()
        if change == "wrong mapping" and (stop or self.was_wrong):
            change = "none"
        self._change(change)
        stop = stop if stop != "held back" or self.cracks else "crash"
        if stop == "tie" and not self.has_forms:
            stop = "bad code"
        self.oracle.reads(self._write(stop, is_wrong=change == "wrong mapping"))
        self.tally.update(["nights", *filter(None, [stop, damage, change != "none" and change])])
        if stop:
            return self._run_and_stop(stop)
        self._run(full=change == "full")
        self.was_wrong = change == "wrong mapping"
        return None if self.was_wrong else self._check()

    def random_night(self):
        rng = self.rng
        stop, damage = (rng.choice(e) if rng.random() < 0.35 else None for e in (STOPS, DAMAGE))
        self.night(stop, damage, rng.choice(CHANGES))

    def _add(self, serial, hole):
        rng, self.forms = self.rng, self.forms + 1
        is_hone = bool(hole) and rng.random() < 0.5
        bad = int(rng.random() < (0.2 if is_hone else 0.8)) if hole else rng.randrange(4)
        day, stage = rng.randrange(10, 90) + 15 * is_hone, "post_hone" if is_hone else "initial"
        self.rows[self.forms] = Row(self.forms, serial, hole, day, stage, bad)

    def _edit(self):
        rng, row = self.rng, self.rows[self.rng.choice(list(self.rows))]
        edits = {
            "overwritten": {"bad": 1 - row.bad if row.hole else rng.randrange(4)},
            "date blanked": {"day": None},
            "date moved": {"day": rng.randrange(100)},
            "soft-deleted": {"state": "deleted" if row.state == "live" else "live"},
            "serial changed": {"serial": f"T{self.forms}-{row.form}"},
        }
        kind = rng.choice([*edits, "date moved", "added", "added", "deleted", "restored"])
        if kind == "restored":
            row = rng.choice(self.earlier[rng.choice([*self.earlier, row.form])] or [row])
        touched = {(each.serial, each.hole) for each in (row, self.rows.get(row.form, row))}
        if touched & self.oracle.ruled:  # A ruling decides only the evidence that it saw.
            return
        self.tally["edits"] += 1
        if kind == "added":
            self._add(row.serial, row.hole)
            return
        self.earlier[row.form].append(row)
        self.rows[row.form] = replace(row, **edits.get(kind, {}))
        if kind == "deleted":
            del self.rows[row.form]

    def _change(self, change):
        if change == "window":
            self.oracle.start = self.rng.choice([5, 20, 40])
        elif change == "mapping":
            self.spellings += 1
        elif change == "ruling":
            self.oracle.ruled.update(self.rng.sample(sorted(self.cracks), len(self.cracks) // 20))
            self.oracle.ruled = {(serial, hole) for serial, hole in self.oracle.ruled if hole}

    def _write(self, stop, *, is_wrong):
        """Gives the rows that can be read."""
        files = {name: [r for r in self.rows.values() if r.form % 2 == name] for name in (0, 1)}
        if stop in ("bad file", "held back"):
            files[1] = []
        sound = Row(0, "sound", "H1", 99, bad=0).cells()
        extra = {"bad code": [[*sound[:5], "pas", *sound[6:]]], "tie": [[*sound[:-1], "other"]]}
        names = ["form", "day", "serial", "stage", "hole", "result", "holes", "bad", "state", "lot"]
        for name, rows in files.items():
            lines = [names, *(row.cells() for row in rows), sound, *extra.get(stop, [])]
            self._csv(f"exports/{name}.csv", [line[not self.has_forms :] for line in lines])
        if stop == "bad file":
            (self.folder / "exports/1.csv").write_bytes(b"PK\x03\x04 half a workbook")
        signed = ["cleared", "Sectioned", "MRB", "2023-01-01"]
        names = ["serial_number", "feature_id", "decision", "reason", "decided_by", "decided_on"]
        ruled = [] if is_wrong else sorted(self.oracle.ruled)
        self._csv("rulings.csv", [names, *([*key, *signed] for key in ruled)])
        right = f'pass = ["Code 1", "OK{self.spellings}"]\nreject = ["Code 7"]'
        study = STUDY.format(
            start=FIRST_DAY + timedelta(self.oracle.start),
            limit="max_row_loss = 0.01" if stop == "held back" else "",
            form='form_id = "form"' if self.has_forms else "",
            values='pass = ["Code 1", "Code 7"]' if is_wrong else right,
            within=WITHIN_DAYS,
        )
        (self.folder / "study.toml").write_text(study, "utf-8")
        return [*files[0], *files[1]]

    def _csv(self, name, lines):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (self.folder / name).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(lines)

    def _damage(self, damage):
        last, rng = kept_runs(self.out)[-1], self.rng
        if not last.is_intact():
            return
        files = {
            "ledger gone": [last.store.path("ledger", part) for part in last.manifest.ledger],
            "raw gone": [last.store.path("raw", part) for part in last.manifest.raw_parts],
        }
        path = rng.choice(files.get(damage) or sorted(last.folder.glob("*.*")))
        if damage in ("folder gone", "cache gone"):
            shutil.rmtree(
                last.folder if damage == "folder gone" else last.store.root / "cache", True
            )
        elif damage == "file garbled":
            path.write_bytes(path.read_bytes()[:-9])
        elif path.exists():
            if damage == "raw gone":
                self.backups[path] = path.read_bytes()
            path.unlink()
        if len(kept_runs(self.out)) < 2:
            self.cracks = {}

    def _run(self, **flags):
        """Only the loss of raw text may stop a run, and a restored backup must then serve."""
        try:
            run_study(self.folder / "study.toml", self.out, **flags)
        except InputError as error:
            if not self.backups or {e.code for e in error.findings} != {"history.text_lost"}:
                raise
            self.tally["restored from a backup"] += 1
            while self.backups:
                path, content = self.backups.popitem()
                path.write_bytes(content)
            self._run(**flags)

    def _run_and_stop(self, stop):
        steps = {
            "crash": "ndescope.flows.steps.counting.take_in",
            "crash in keeping": "ndescope.history.publish.make_folder",
        }
        with patch(steps[stop], side_effect=MemoryError) if stop in steps else nullcontext():
            try:
                self._run()
            except (MemoryError, InputError) as error:
                assert isinstance(error, MemoryError) == (stop in steps), error
                return
        # With no intact run to compare with, there is no loss to hold back.
        assert stop == "held back", f"The run did not stop for {stop}."
        assert kept_runs(self.out)[-1].manifest.rows is None

    def _check(self):
        rejections = kept_runs(self.out)[-1].table("rejections").filter("crack_like")
        named = rejections.select("serial_number", "feature_id").fill_null("")
        self.cracks, limits = Counter(named.rows()), self.oracle.limits(self.rows.values())
        self.tally["checks"] += len(limits)
        self.tally["vanished"] += int(rejections["is_vanished"].sum())
        for key in {*self.cracks, *limits}:
            least, most = limits.get(key, (0, 0))
            today = [row for row in self.rows.values() if (row.serial, row.hole) == key]
            assert least <= self.cracks[key] <= most, (
                f"{key} counts {self.cracks[key]}, and should be from {least} to {most}, with the "
                f"window from day {self.oracle.start}.\nEver read: {self.oracle.read[key]}"
                f"\nToday: {today}"
            )


def counts_only():
    """Leaves out the charts, workbooks and warehouse, which take most of a small run's time."""
    stack = ExitStack()
    for name, stand_in in {
        "flows.steps.descope.render_report": lambda result: repr(result.counts),
        "flows.steps.descope.warming_up_charts": nullcontext,
        "history.publish.write_warehouse": lambda path, *_: path.write_bytes(b""),
        "history.publish.review_workbook": lambda *_: b"",
        "history.evidence_files.evidence_workbook": lambda *_: b"",
    }.items():
        stack.enter_context(patch(f"ndescope.{name}", stand_in))
    from ndescope.history.publish import render_history

    without_chart = lambda *given: render_history(*given, chart=False)  # noqa: E731
    stack.enter_context(patch("ndescope.history.publish.render_history", without_chart))
    return stack
