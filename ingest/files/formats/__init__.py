"""Parses each supported file format into rows of cells, in which `layouts` then finds records.

The modules for each kind of file, in the order in which they are used:

- Text: `decoding`, `csv_parser`, `delimited`.
- Workbooks: `workbook` reads the values. `xlsx`, `excel_binary` and `ods` read the appearance, the
  first two with `office_package`. `xml_spreadsheet` reads both.
- Web pages: `web_archive`, `web_page`.
- JSON: `json_records`, `json_rows`.
- Typed tables: `parquet`, `sqlite`.
"""
