"""Simulated records in a random layout and format, with one rejection in a random place."""

import io
import json
import random
from dataclasses import dataclass, field
from html import escape

import polars as pl
import xlsxwriter

from ndescope.flows.steps.ingestion import ingest_sources
from ndescope.flows.steps.problems import Problems
from ndescope.history.workspace import preview_workspace
from ndescope.ingest.records.intake import take_in
from ndescope.schemas import InputError
from ndescope.schemas.study.study_file import load_study
from support import saving

CODES = [("Accept", "Reject"), ("OK", "NOK"), ("PASS", "FAIL"), ("i.O.", "n.i.O."), ("A", "R")]
TITLES = ["Eddy current log", "Plant 2, line 4", "Confidential"]
FOOTERS = [["Inspector:", "J. Doe"], ["End of report"], ["Signed", "________"]]
ENDINGS = ["", ".dat", ".xls", ".txt", ".2024-03-01", ".export"]
TICK = """Call = '''case when "Bad" is not null then 'reject'
when "Good" is not null then 'pass' end'''"""


@dataclass
class Page:
    """Rows of cells. `rejecting` makes a record's row into one that holds a rejection."""

    rows: list
    header: int
    records: list
    inspections: int
    study: str
    rejecting: object
    struck: set = field(default_factory=set)
    comments: dict = field(default_factory=dict)

    def put(self, row, column, text):
        self.rows += [[] for _ in range(row + 1 - len(self.rows))]
        self.rows[row] = self.rows[row] + [""] * (column + 1 - len(self.rows[row]))
        self.rows[row][column] = text

    def put_table(self, top, left, rows):
        for row, cells in enumerate(rows, start=top):
            for column, text in enumerate(cells, start=left):
                self.put(row, column, text)

    def cell(self, row, column):
        return (self.rows[row] + [""] * (column + 1))[column] if row < len(self.rows) else ""

    @property
    def width(self):
        return max(map(len, self.rows))


def _page(draw, passed, rejected):
    layout = draw.choice(["holes", "counts", "lists", "ticks", "grid", "long", "form", "tick form"])
    parts = [(f"2024-03-{14 + i}", f"SN{101 + i}") for i in range(draw.randint(2, 4))]
    holes = [draw.choice(["H{}", "{}"]).format(1)]
    holes = [holes[0].replace("1", str(i + 1)) for i in range(draw.randint(2, 6))]
    source, fields, above = "", 'feature_id = "Hole"\nresult = "Result"', []
    by_hole = [(part, hole) for part in parts for hole in holes]
    inspections, last = len(by_hole), rejected
    if "tick" in layout:
        source, fields = f"[sources.computed]\n{TICK}", 'feature_id = "Hole"\nresult = "Call"'
    names, result = (["Good", "Bad"], ["X", ""]) if "tick" in layout else (["Result"], [passed])
    if layout in ("holes", "ticks"):
        rows = [["Date", "Serial", "Hole", *names], *([*p, hole, *result] for p, hole in by_hole)]
    elif layout in ("form", "tick form"):
        source, inspections = f'layout = "form"\n{source}', len(holes)
        above = [["Date:", parts[0][0]], ["Serial:", parts[0][1]], []]
        rows = [["Hole", *names], *([hole, *result] for hole in holes)]
    elif layout in ("counts", "lists"):
        name, none, last = ("Qty Rej", "0", "1") if layout == "counts" else ("Rejected", "", "H2")
        mapped = "features_rejected" if layout == "counts" else "rejected_features"
        fields = f'features_inspected = "Qty"\n{mapped} = "{name}"'
        rows = [["Date", "Serial", "Qty", name], *([*p, str(len(holes)), none] for p in parts)]
    elif layout == "grid":
        source = 'layout = "grid"\ngrid_columns = ["Pos *"]\nname_column = "Hole"\n'
        source += 'value_column = "Result"'
        rows = [["Date", "Serial", *(f"Pos {hole}" for hole in holes)]]
        rows += [[*part, *[passed] * len(holes)] for part in parts]
    else:
        source = 'layout = "long"\nname_column = "Item"\nvalue_column = "Answer"'
        rows = [["Date", "Serial", "Hole", "Item", "Answer"]]
        rows += [[*part, hole, "Result", passed] for part, hole in by_hole]
    titles = [[title] for title in draw.sample(TITLES, draw.randint(0, 2))]
    above = [*titles, *[[]] * draw.randint(0, 1) * bool(titles), *above]
    below = [[], *draw.sample(FOOTERS, 1)] if draw.random() < 0.4 else []
    study = (
        f'[study]\ntitle = "Simulated"\n[[sources]]\npath = "in"\n{source}\n'
        f'[fields]\ninspected_at = "Date"\nserial_number = "Serial"\n{fields}\n'
    )
    if "result" in fields:
        study += f'[values.result]\npass = ["{passed}"]\nreject = ["{rejected}"]\n'

    def rejecting(row):
        return [*row[:-2], "", "X"] if "tick" in layout else [*row[:-1], last]

    records = list(range(len(above) + 1, len(above) + len(rows)))
    return Page([*above, *rows, *below], len(above), records, inspections, study, rejecting)


def _hide(draw, page, word, is_workbook):
    """Put one rejection on the page. Gives the place's name, and any rows for another page."""
    header, row = page.rows[page.header], draw.choice(page.records)
    record = page.rejecting(page.rows[row])
    foreign = [
        ["Position", "Finding"],
        *draw.sample([["7", word], ["8", "good"], ["9", "good"]], 3),
    ]
    marks = [["Nr", "Good", "Bad"], *draw.sample([["7", "", "X"], ["8", "X", ""]], 2)]
    table = draw.choice([[header, record], [header, record], foreign, marks])
    places = ["record", "any empty cell", "any empty cell", "new column", "no heading", "note"]
    places += ["row above", "row below", "shifted row", "table above", "table below"]
    places += ["table beside", "other page", "other page", "total"]
    place = draw.choice([*places, *(["struck row", "comment"] if is_workbook else [])])
    end, gap = len(page.rows), draw.randint(0, 3)
    if place in ("record", "struck row"):
        page.rows[row] = record
        page.struck = {row} if place == "struck row" else set()
    elif place == "any empty cell":
        cells = [(r, c) for r in range(end + 4) for c in range(page.width + 3)]
        # In the header's line, a word is a heading.
        page.put(
            *draw.choice([at for at in cells if not page.cell(*at) and at[0] != page.header]), word
        )
    elif place in ("new column", "no heading"):
        column = len(header) + (gap if place == "no heading" else 0)
        heading, text = draw.choice([("Second look", word), ("Cracked", "Y"), ("Rejects", "1")])
        page.put(page.header, column, heading if place == "new column" else "")
        page.put(row, column, text if place == "new column" else word)
    elif place in ("note", "comment"):
        text = draw.choice(["Hole 2 cracked, see NCR 17", "SN101 H2 was rejected"])
        if place == "comment":
            page.comments[row, draw.randrange(len(header))] = text
        else:
            page.put(end + gap, draw.randint(0, 2), text)
    elif place == "row below":
        page.put_table(end + gap, 0, [record])
    elif place == "shifted row":
        page.put_table(end + gap, draw.randint(1, 2), [record])
    elif place == "total":
        page.put_table(page.records[-1] + 1, 0, [["Total", *[""] * (len(record) - 2), record[-1]]])
    elif place in ("row above", "table above"):
        page.rows[:0] = [*([record] if place == "row above" else table), *[[]] * gap]
    elif place == "table below":
        page.put_table(end + gap, draw.randint(0, 1), [["Rework"], *table][draw.randint(0, 1) :])
    elif place == "table beside":
        page.put_table(draw.randint(0, page.header + 2), page.width + 1 + gap, table)
    return place, [*page.rows[: page.header], *table] if place == "other page" else None


def _html(*pages):
    def table(rows):
        cells = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"

    return f"<html><body>{''.join(map(table, pages))}</body></html>".encode()


def _mhtml(*pages):
    head = 'MIME-Version: 1.0\nContent-Type: multipart/related; boundary="b"\n\n--b\n'
    return (
        f"{head}Content-Type: text/html; charset=utf-8\n\n".encode() + _html(*pages) + b"\n--b--\n"
    )


def _xml(*pages):
    def sheet(number, rows):
        data = '<Cell><Data ss:Type="String">{}</Data></Cell>'
        cells = ("".join(data.format(escape(c)) if c else "<Cell/>" for c in row) for row in rows)
        body = "".join(f"<Row>{row}</Row>" for row in cells)
        return f'<Worksheet ss:Name="S{number}"><Table>{body}</Table></Worksheet>'

    space = "urn:schemas-microsoft-com:office:spreadsheet"
    sheets = "".join(sheet(*each) for each in enumerate(pages))
    workbook = f'<Workbook xmlns="{space}" xmlns:ss="{space}">{sheets}</Workbook>'
    return f'<?xml version="1.0"?>{workbook}'.encode()


def _json(rows):
    header, *records = rows[-3:] if len(rows[-1]) == len((rows[-3:] or [[]])[0]) else rows[-2:]
    return json.dumps([dict(zip(header, row, strict=False)) for row in records]).encode()


def _xlsx(page, others, is_hidden):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as workbook:
        struck = workbook.add_format({"font_strikeout": True})
        for rows in (page.rows, *others):
            sheet = workbook.add_worksheet()
            for row, cells in enumerate(rows):
                style = struck if rows is page.rows and row in page.struck else None
                sheet.write_row(row, 0, [int(c) if c.isdigit() else c for c in cells], style)
            if rows is not page.rows and is_hidden:
                sheet.hide()
        for (row, column), text in page.comments.items():
            workbook.worksheets()[0].write_comment(row, column, text)
    return content.getvalue()


def _csv(draw, rows):
    width = max(map(len, rows)) * draw.randint(0, 1)  # A spreadsheet pads its rows.
    padded = [row + [""] * (width - len(row)) for row in rows]
    return saving.delimited(padded, delimiter=draw.choice(",;\t"))


def write_shop(folder, seed, *, with_rejection=True):
    """Write a study and its files. Gives the place of the rejection, and the inspections."""
    draw = random.Random(seed)
    passed, rejected = draw.choice(CODES)
    page = _page(draw, passed, rejected)
    form = draw.choice(["csv", "csv", "xlsx", "xlsx", "xlsx", "html", "mhtml", "xml", "zip"])
    # A lone letter is a rejection only under a heading that says so.
    word = rejected if len(rejected) > 1 and "values.result" in page.study else "Reject"
    place, other = _hide(draw, page, word, form == "xlsx") if with_rejection else (None, None)
    writers = {"html": _html, "mhtml": _mhtml, "xml": _xml, "csv": lambda rows: _csv(draw, rows)}
    files, inside = {}, [other] if other and form != "csv" and draw.random() < 0.5 else []
    if other and not inside:
        write = draw.choice([*writers.values(), _json])
        files[draw.choice(["more", "old/more"]) + draw.choice(ENDINGS)] = write(other)
    if form == "xlsx":
        content = _xlsx(page, inside, draw.random() < 0.5)
    elif form == "zip":
        members = {
            f"{i}{draw.choice(ENDINGS)}": _csv(draw, r) for i, r in enumerate([page.rows, *inside])
        }
        content = saving.zipped(members)
    else:
        content = writers[form](page.rows, *inside)
    files["log" + draw.choice([*ENDINGS, f".{form}"])] = content
    for name, content in files.items():
        (path := folder / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    (folder / "study.toml").write_text(page.study, "utf-8")
    return place, page.inspections


def outcome(folder):
    """What became of the rejection, short of the rules, whose own audit then keeps it.

    Gives "counted", "refused", "concern" or "nothing", and the inspections on the records.
    """
    study_file, problems = load_study(folder / "study.toml"), Problems()
    try:
        with preview_workspace(None) as workspace:
            inputs = ingest_sources(study_file, workspace, problems)
            intake = take_in(study_file, inputs, workspace.store, {}, lambda _: None)
            problems.found += intake.errors
            problems.stop_if_any()
            parts = (workspace.store.get("cache", batch.digest) for batch in intake.batches)
            records = pl.concat(part["features", "rejections"] for part in parts)
    except InputError:
        return "refused", 0
    inspections, rejections = records.sum().row(0)
    is_raised = any(each.severity == "concern" for each in intake.warnings)
    return "counted" if rejections else "concern" if is_raised else "nothing", inspections
