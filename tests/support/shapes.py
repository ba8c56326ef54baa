"""One random history of inspections, laid out in each shape that shops keep."""

import random
from datetime import date, timedelta

from support.saving import delimited, xlsx

UNIT = 'part_number = ["Part No"]\nserial_number = ["S/N"]\ninspected_at = ["Date"]\n'
PER_HOLE = UNIT + 'feature_id = ["Hole"]\nresult = ["Result"]\n'
SAME_ROW = PER_HOLE + 'post_hone_result = ["After hone"]\n'
STAGED = PER_HOLE + 'stage = ["Stage"]\n'
CODES = '[values.result]\npass = ["Accept"]\nreject = ["Reject"]\n'
GRID = 'layout = "grid"\ngrid_columns = ["Hole *"]\nname_column = "Hole"\nvalue_column = "Result"'


def table(columns, *rows):
    """One part, with a hole for each row of these further columns."""
    header, start = ["Part No", "S/N", "Date", "Hole"], ["A", "7", "2024-03-14"]
    return {"et.csv": [header + columns, *([*start, n, *row] for n, row in enumerate(rows, 1))]}


def with_semicolons(files):
    """Commas between the cells would imply a decimal point."""
    return {name: delimited(rows, delimiter=";") for name, rows in files.items()}


def computed(expression):
    return f"[sources.computed]\nX = '''{expression} '''"


def write_files(folder, files, source="", fields=PER_HOLE, tables=CODES, path="data", settings=""):
    """Each file is its bytes, or its rows. Gives the path of a study that reads them."""
    for name, content in files.items():
        if not isinstance(content, bytes):
            content = xlsx({"Report": content}) if name.endswith(".xlsx") else delimited(content)
        (folder / "data" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "data" / name).write_bytes(content)
    head = "\n".join(filter(None, ['[study]\ntitle = "Test"', settings]))
    text = f'{head}\n[[sources]]\npath = "{path}"\n{source}\n[fields]\n{fields}\n'
    (folder / "study.toml").write_text(text + tables, "utf-8")
    return folder / "study.toml"


def random_history(seed, parts=12):
    """For each part: its number, serial, date, and each hole's two results."""
    rng = random.Random(seed)

    def results():
        rejected = rng.random() < 0.15
        return ("Reject", rng.choice(["Accept", "Reject", ""])) if rejected else ("Accept", "")

    return [
        (
            rng.choice(["7741-1", "7741-3"]),
            f"{serial:04}",
            str(date(2022, 1, 1) + timedelta(rng.randrange(700))),
            {f"H{hole}": results() for hole in range(1, rng.randint(4, 9))},
        )
        for serial in range(parts)
    ]


def true_counts(history):
    """n, initial rejections, rejected after hone, cleared, unresolved, x."""
    holes = [results for *_, of_part in history for results in of_part.values()]
    after = [second for first, second in holes if first == "Reject"]
    outcomes = [after.count(each) for each in ("Reject", "Accept", "")]
    return len(holes), len(after), *outcomes, len(after) - outcomes[1]


def _holes(history):
    return [[*unit, hole, *results] for *unit, holes in history for hole, results in holes.items()]


def _staged(history):
    """A row for each inspection: part, serial, date, hole, stage, result."""
    stages = list(enumerate(["initial", "post_hone"]))
    return [[*r[:4], stage, r[4 + i]] for r in _holes(history) for i, stage in stages if r[4 + i]]


HEADER = ["Part No", "S/N", "Date", "Hole", "Result", "After hone"]
STAGED_HEADER = [*HEADER[:4], "Stage", "Result"]


def flat(history, rng):
    return {"et.csv": [STAGED_HEADER, *_staged(history)]}, "", STAGED


def same_row_with_nulls(history, rng):
    rows = [[cell or rng.choice(["NULL", "n/a"]) for cell in row] for row in _holes(history)]
    return {"et.csv": [HEADER, *rows]}, 'empty = ["null", "N/A"]', SAME_ROW


def first_row_only(history, rng):
    rows = [row if row[3] == "H1" else ["", "", "", *row[3:]] for row in _holes(history)]
    return {"et.xlsx": [HEADER, *rows]}, 'fill_down = ["Part No", "S/N", "Date"]', SAME_ROW


def no_header(history, rng):
    fields = SAME_ROW
    for number, name in enumerate(HEADER, start=1):
        fields = fields.replace(f'"{name}"', f'"column {number}"')
    return {"et.csv": _holes(history)}, "header = false", fields


def web_page(history, rng):
    rows = ("<tr>" + "".join(f"<td>{c}&nbsp;" for c in row) for row in [HEADER, *_holes(history)])
    return {"et.xls": f"<html><h1>ET</h1><table>{''.join(rows)}</table>".encode()}, "", SAME_ROW


def a_file_for_each_part(history, rng):
    return {f"{part[1]}.csv": [HEADER, *_holes([part])] for part in history}, "", SAME_ROW


def paper_forms(history, rng):
    """Each form sets out its labels in another way, and may have a gap or a page break."""
    files = {}
    for part, serial, day, holes in history:
        labels = rng.choice(
            [
                [["Part No:", part, "", "S/N:", serial], ["Date:", day]],
                [["Part No", "", part], ["S/N", serial, "Date", day]],
                [[f"Part No: {part}", f"S/N: {serial}"], [f"Date: {day}"]],
                [["Part No", "S/N", "Date"], [part, serial, day], []],
            ]
        )
        rows = [[hole, *results] for hole, results in holes.items()]
        rows[2:2] = rng.choice([[], [[]], [[], ["Page 2 of 2"], HEADER[3:]]])
        signed = [[], ["Inspected by:", "ET-01", "Date:", "2030-01-01"], ["Note 1: probe changed"]]
        name = serial + rng.choice([".xlsx", ".xlsx", ".csv"])
        files[name] = [["EDDY CURRENT REPORT"], *labels, HEADER[3:], *rows, *signed]
    return files, 'layout = "form"', SAME_ROW


def column_per_hole(history, rng):
    names = [f"H{number}" for number in range(1, 10)]
    rows = [
        [*unit, stage, *(holes.get(name, ("", ""))[i] for name in names)]
        for *unit, holes in history
        for i, stage in enumerate(["initial", "post_hone"])
    ]
    keys = 'layout = "grid"\ngrid_columns = ["H*"]\nname_column = "Hole"\nvalue_column = "Result"'
    return {"et.xlsx": [[*HEADER[:3], "Stage", *names], *rows]}, keys, STAGED


def orders_and_readings(history, rng):
    orders = [[f"W{serial}", part, serial] for part, serial, *_ in history]
    readings = {"Accept": ["9", "49.9", "0"], "Reject": ["50", "100", "1e2"]}
    results = [
        [f"w{serial}", day, hole[0], hole[1:], stage, rng.choice(readings[result]), "50"]
        for _, serial, day, hole, stage, result in _staged(history)
    ]
    files = {
        "orders.csv": [["Order", "Part No", "S/N"], *rng.sample(orders, len(orders))],
        "results.csv": [["Order", "Date", "Ring", "Place", "Stage", "Reading", "Limit"], *results],
    }
    steps = (
        '[[sources.lookups]]\npath = "data/orders.csv"\non = ["Order"]\n'
        '[sources.computed]\nHole = \'"Ring" || "Place"\'\n'
        '[sources.limits]\nreject = \'"Reading" >= "Limit"\''
    )
    return files, steps, STAGED.replace('result = ["Result"]\n', "")


def answers_saved_one_by_one(history, rng):
    """Each hole is a form. A pass may have been typed first, and is then corrected."""
    rows = []
    for number, values in enumerate(_holes(history)):
        answers = rng.sample(list(zip(HEADER, values, strict=True)), len(HEADER))
        answers = [("Result", "Accept")] * rng.randrange(2) + answers
        rows += [[number, f"2024-01-01 08:{i:02}", *answer] for i, answer in enumerate(answers)]
    rng.shuffle(rows)
    header = ["Form", "Saved", "Question", "Answer"]
    keys = 'layout = "long"\nname_column = "Question"\nvalue_column = "Answer"'
    fields = SAME_ROW + 'form_id = ["Form"]\nupdated_at = ["Saved"]\n'
    return {"a.csv": [header, *rows[::2]], "b.csv": [header, *rows[1::2]]}, keys, fields


SHAPES = [
    *(flat, same_row_with_nulls, first_row_only, no_header, web_page, a_file_for_each_part),
    *(paper_forms, column_per_hole, orders_and_readings, answers_saved_one_by_one),
]
