"""The counting rules of docs/methods/counting.md as plain loops: the oracle for the SQL.

It shares no code with the product. `off` names a rule to leave out.
"""

import random
from collections import Counter, defaultdict
from datetime import date, timedelta

START, END = "2022-01-05", "2022-01-25"
SETTINGS = f"start = {START}\nend = {END}"
EXCLUDED_TYPES = {"harness": "feature_type = 'harness'", "manual": "inspector = 'manual'"}
WITHIN_DAYS = 12
HONE = (
    f"""[hone]\nwithin_days = {WITHIN_DAYS}\ninvalid = "bore = 'oversize'"\nreason = "Oversize"\n"""
)
HOLES = ["H1", "H2", "H3"]


def random_rows(seed, kind, forms=150):
    """Few units and holes, so that forms collide in every way. `kind`: ids, counts or features."""
    rng = random.Random(seed)
    rows = []
    for minute in rng.sample(range(1440), forms):
        day = date(2022, 1, 1) + timedelta(days=rng.randrange(30))
        shared = {
            "form_id": f"F{rng.randrange(2 * forms)}",
            "updated_at": f"2022-03-01 {minute // 60:02}:{minute % 60:02}:00",
            "inspected_at": f"{day} {minute // 60:02}:{minute % 60:02}:00" * (rng.random() > 0.04),
            "status": rng.choices(["complete", "abandoned", ""], [16, 2, 1])[0],
            "stage": rng.choice(["initial", "post_hone"]),
            "part_number": rng.choice("AB"),
            "serial_number": rng.choice(["7", "007", "NA", *map(str, range(10, 17))]),
            "feature_type": rng.choices(["bolt", "harness", ""], [12, 1, 1])[0],
            "inspector": rng.choices(["auto", "manual"], [12, 1])[0],
        }
        shared["bore"] = rng.choices(["in limits", "oversize"], [5, 1])[0]
        if rows and rng.random() < 0.2:
            earlier = rng.choice(rows)
            same = rng.choice(
                [("form_id", "stage"), ("form_id", "stage", "part_number", "serial_number")]
            )
            shared |= {key: earlier[key] for key in same}
        odds = [5, 1, 3] if shared["stage"] == "initial" else [8, 2, 1]
        holes = rng.sample(HOLES, rng.randint(1, 3))
        results = {hole: rng.choices(["pass", "report", "reject"], odds)[0] for hole in holes}
        rejected = [hole for hole in holes if results[hole] == "reject"]
        if kind == "features":
            rows += [{**shared, "feature_id": h, "result": r} for h, r in results.items()]
            continue
        shared["features_inspected"] = len(holes) * (rng.random() > 0.05)
        shared["features_required"] = len(holes) + (rng.random() < 0.1)
        if kind == "counts":
            rows.append({**shared, "features_rejected": len(rejected)})
        else:
            lists = {"inspected_features": ";".join(holes), "rejected_features": ";".join(rejected)}
            rows.append({**shared, **lists})
    return rows


def plain_fates(rows, off=None):
    newest = {}
    for row in rows:
        newest[_version(row)] = max(newest.get(_version(row), ""), row["updated_at"])
    fates, covered = {}, set()
    for index in sorted(range(len(rows)), key=lambda i: rows[i]["inspected_at"] or "9999"):
        row = rows[index]
        day, initial = row["inspected_at"][:10], row["stage"] == "initial"
        slot = (_unit(row), row.get("feature_id"))
        applies = {
            # No two forms have the same time, so a later row is an edit or a corrected serial.
            "superseded": row["updated_at"] < newest[_version(row)],
            **_scope_rules(row),
            "abandoned": row["status"] != "complete" or not _features(row),
            "incomplete": not day or _features(row) < row.get("features_required", 0),
            "duplicate": initial and slot in covered,
            "counted": initial,
            "reinspection": True,
        }
        fates[index] = next(rule for rule, holds in applies.items() if holds and rule != off)
        if fates[index] == "counted":
            covered.add(slot)
    return [fates[index] for index in range(len(rows))]


def plain_counts(rows, off=None):
    """n, initial rejections, rejected after hone, cleared, unresolved, x."""
    judged = list(zip(rows, plain_fates(rows, off), strict=True))
    by_unit = defaultdict(list)
    for row, fate in judged:
        in_scope = not any(rule != off and holds for rule, holds in _scope_rules(row).items())
        by_unit[_unit(row)].append({**row, "fate": fate, "in_scope": in_scope})
    outcomes = Counter()
    for records in by_unit.values():
        outcomes += (_by_count if "features_rejected" in rows[0] else _by_id)(records)
    n = sum(_features(row) for row, fate in judged if fate == "counted")
    again, cleared, unresolved = (outcomes[key] for key in ("again", "cleared", "unresolved"))
    return n, outcomes.total(), again, cleared, unresolved, again + unresolved


def _scope_rules(row):
    day = row["inspected_at"][:10]
    return {
        "window": row["stage"] == "initial" and day and not START <= day <= END,
        "harness": row["feature_type"] == "harness",
        "manual": row["inspector"] == "manual",
    }


def _version(row):
    return row["form_id"], row["stage"], row.get("feature_id")


def _by_id(records):
    outcomes = Counter()
    for hole in HOLES:
        rejecting = [r for r in records if _verdict(r, hole) == "reject"]
        initial = [r for r in rejecting if r["stage"] == "initial"]
        hones = [r for r in rejecting if r["stage"] == "post_hone"]
        if not any(r["in_scope"] for r in initial or hones):
            continue
        passes = [r for r in records if r["fate"] == "reinspection" and _verdict(r, hole)]
        if hones or any(_follows_a_reinspection(r, initial, passes) for r in initial):
            outcomes["again"] += 1
        else:
            valid = (r for r in passes if not _oversize_by(r, initial, passes))
            outcomes["cleared" if any(_clears(r, initial) for r in valid) else "unresolved"] += 1
    return outcomes


def _by_count(records):
    def most(stage, scope_only):
        chosen = [r for r in records if r["stage"] == stage and (r["in_scope"] or not scope_only)]
        return max((r["features_rejected"] for r in chosen), default=0)

    initial = most("initial", True)
    only_by_hone = max(most("post_hone", True) - most("initial", False), 0)
    rejecting = [r for r in records if r["features_rejected"]]
    first = [r for r in rejecting if r["stage"] == "initial"]
    complete = [r for r in records if r["fate"] == "reinspection"]
    anew = [
        r["features_rejected"] for r in first if _follows_a_reinspection(r, rejecting, complete)
    ]
    again = min(max([most("post_hone", False), *anew]), initial)
    valid = [r for r in complete if _clears(r, first)]
    last = max(valid, key=lambda r: r["inspected_at"], default=None)
    passes = (
        _passes(last) - sum(map(_passes, _oversize_by(last, rejecting, complete))) if last else 0
    )
    cleared = min(max(passes, 0), initial - again)
    return Counter(
        again=again + only_by_hone, cleared=cleared, unresolved=initial - again - cleared
    )


def _passes(row):
    return max(_features(row) - row["features_rejected"], 0)


def _oversize_by(hone, rejecting, reinspections):
    """The oversize reinspections from the first rejection up to this one."""
    first = min((r["inspected_at"] for r in rejecting if r["inspected_at"]), default="9999")
    since = (r for r in reinspections if first <= r["inspected_at"] <= hone["inspected_at"])
    return [r for r in since if r["bore"] == "oversize"]


def _follows_a_reinspection(row, rejecting, reinspections):
    return any(
        "" < earlier["inspected_at"] <= hone["inspected_at"] < row["inspected_at"]
        for earlier in rejecting
        for hone in reinspections
    )


def _clears(hone, rejecting):
    times = [r["inspected_at"] for r in rejecting if r["in_scope"]]
    if not times or "" in times or hone["inspected_at"] < max(times):
        return False
    waited = date.fromisoformat(hone["inspected_at"][:10]) - date.fromisoformat(max(times)[:10])
    return waited.days <= WITHIN_DAYS and hone["bore"] != "oversize"


def _verdict(row, hole):
    if "result" in row:
        return row["result"] if row["feature_id"] == hole else None
    if hole in row["rejected_features"]:
        return "reject"
    return "pass" if hole in row["inspected_features"] else None


def _unit(row):
    return row["part_number"], row["serial_number"]


def _features(row):
    return row.get("features_inspected", 1)
