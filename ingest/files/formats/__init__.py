"""One module for each file format. Each turns bytes into rows, and leaves the rest to `layouts`.

In the order of reading, for each kind of file:

- Text: `decoding`, `csv_parser`, `delimited`.
- Workbooks: `workbook` reads the values. `xlsx`, `excel_binary` and `ods` read the appearance, the
  first two with `office_package`. `xml_spreadsheet` reads both.
- Web pages: `web_archive`, `web_page`.
- JSON: `json_records`, `json_rows`.
- Typed tables: `parquet`, `sqlite`.
"""
