"""Saves rows of text in each form that users bring, with writers that are not the reader's."""

import csv
import gzip
import io
import json
import re
import zipfile
from dataclasses import dataclass
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter
import xlwt
from odf import opendocument, table, text

_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?")


def typed(cell):
    """The cell as a spreadsheet holds it once it is typed in."""
    if re.fullmatch(r"[1-9]\d{0,8}|0", cell):
        return int(cell)
    return datetime.fromisoformat(cell) if _TIME.fullmatch(cell) else cell


def delimited(rows, encoding="utf-8", **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, **dialect).writerows(rows)
    return buffer.getvalue().encode(encoding)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def xlsx(sheets, then=lambda sheet: None):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "dd/mm/yy hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, [typed(c) if isinstance(c, str) else c for c in row])
        then(sheet)
    return buffer.getvalue()


@dataclass
class Styled:
    """A cell with XlsxWriter's properties. In text, what stands between tildes is struck."""

    value: object
    properties: dict


def struck(*values):
    cells = [Styled(value, {"font_strikeout": True}) for value in values]
    return cells if len(cells) > 1 else cells[0]


def formatted(value, code):
    return Styled(value, {"num_format": code})


def coloured(value, colour="#FF0000"):
    return Styled(value, {"bg_color": colour})


def styled_xlsx(rows, then=lambda sheet, book: None, **options):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, options) as book:
        sheet, line = book.add_worksheet("Data"), book.add_format({"font_strikeout": True})
        for number, row in enumerate(rows):
            for place, cell in enumerate(row):
                if isinstance(cell, Styled):
                    sheet.write(number, place, cell.value, book.add_format(cell.properties))
                elif "~" in str(cell):
                    pieces = [
                        [line, t] if i % 2 else [t] for i, t in enumerate(cell.split("~")) if t
                    ]
                    sheet.write_rich_string(number, place, *(x for each in pieces for x in each))
                else:
                    sheet.write(number, place, cell)
        then(sheet, book)
    return buffer.getvalue()


def rewritten(content, change):
    """A zip with `change(name, text)` in place of each part's text."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return zipped({n: change(n, archive.read(n).decode()) for n in archive.namelist()})


def xls(rows, then=lambda sheet: None):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    dated = xlwt.easyxf(num_format_str="m/d/yy h:mm")
    for number, row in enumerate(rows):
        for place, cell in enumerate(map(typed, row)):
            if cell != "":
                sheet.write(number, place, cell, *[dated] * isinstance(cell, datetime))
    then(sheet)
    book.save(buffer)
    return buffer.getvalue()


def ods(rows, spans=None):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
    for number, row in enumerate(rows):
        sheet.addElement(cells := table.TableRow())
        for place, value in enumerate(map(typed, row)):
            if isinstance(value, datetime):
                cell = table.TableCell(valuetype="date", datevalue=value.isoformat())
            elif isinstance(value, int):
                cell = table.TableCell(valuetype="float", value=value)
            else:
                cell = table.TableCell(**({"valuetype": "string"} if value else {}))
                if value:
                    cell.addElement(text.P(text=value))
            if span := (spans or {}).get((number, place)):
                cell.setAttribute("numberrowsspanned", span)
            cells.addElement(cell)
    book.spreadsheet.addElement(sheet)
    book.write(buffer := io.BytesIO())
    return buffer.getvalue()


def parquet(rows):
    columns = {}
    for name, *cells in zip(*rows, strict=True):
        values = [typed(cell) if cell else None for cell in cells]
        is_of_one_type = len({type(value) for value in values if value is not None}) == 1
        columns[name] = values if is_of_one_type else [cell or None for cell in cells]
    pq.write_table(pa.table(columns), buffer := io.BytesIO())
    return buffer.getvalue()


def records(rows):
    return [{k: v or None for k, v in zip(rows[0], row, strict=True)} for row in rows[1:]]


def dated(rows, spell):
    def respelled(cell):
        return spell(datetime.fromisoformat(cell)) if _TIME.fullmatch(cell) else cell

    return [list(map(respelled, row)) for row in rows]


def _as_a_report(rows):
    header, *body = rows
    half, blank = len(body) // 2, [""] * len(header)
    padded = [[f" {cell} " for cell in row] for row in body[half:]]
    shouted = [name.upper() for name in header]
    total = ["Total", *blank[2:], "12"]
    return delimited([["Eddy current"], [], shouted, *body[:half], blank, header, *padded, total])


def _ragged(rows):
    return delimited([rows[0], *(row + [""] * (number % 3) for number, row in enumerate(rows[1:]))])


def _serial(moment):
    return f"{(moment - datetime(1899, 12, 30)).total_seconds() / 86400:.8f}"


def _with_dates(form):
    return lambda rows: delimited(dated(rows, lambda moment: moment.strftime(form)))


# The file's ending, and how to save rows so.
FORMS = {
    "bom.csv": lambda rows: delimited(rows, "utf-8-sig", quoting=csv.QUOTE_ALL),
    "utf16.tsv": lambda rows: delimited(rows, "utf-16", delimiter="\t"),
    "cp1252.csv": lambda rows: b"sep=;\r\n" + delimited(rows, "cp1252", delimiter=";"),
    "report.csv": _as_a_report,
    "ragged.csv": _ragged,
    "csv.gz": lambda rows: gzip.compress(delimited(rows)),
    "zip": lambda rows: zipped({"a/et.csv": delimited(rows), "README.txt": "From the MES."}),
    "xlsx": lambda rows: xlsx({"Cover": [["Eddy current"]], "Data": rows}),
    "xls": xls,
    "ods": ods,
    "parquet": parquet,
    "json": lambda rows: json.dumps({"rows": records(rows)}, indent=1).encode(),
    "jsonl": lambda rows: "\n".join(map(json.dumps, records(rows))).encode(),
}
DATE_FORMS = {
    "oracle.csv": _with_dates("%d-%b-%y %I.%M.%S %p"),
    "us.csv": _with_dates("%m/%d/%Y %I:%M:%S %p"),
    "serial.csv": lambda rows: delimited(dated(rows, _serial)),
}
