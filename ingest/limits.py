"""Sets the size limits on input. Each is far above real use, and is listed in the manual."""

MAX_CELL_LENGTH = 1_000_000  # characters
MAX_ROW_LENGTH = 16 * 2**20  # bytes of text
MAX_COLUMNS = 5_000
MAX_SHEET_CELLS = 50_000_000  # from A1 to the last row and column in use
MAX_ID_LENGTH = 200  # characters, in a list
MAX_IDS_IN_RANGE = 10_000
MAX_IDS_IN_LIST = 100_000
MAX_IDS_IN_BATCH = 50_000_000
LARGEST_COUNT = 10**12

MAX_FORM_CELLS = 500_000  # filled, on one paper form
MAX_COLUMNS_BESIDE_GRID = 200  # each is repeated for every cell of the grid
MAX_EXPRESSION_LENGTH = 20_000  # characters
MAX_COMPUTED_BYTES = 256 * 2**20  # in all the computed columns of one batch of rows
MAX_LOOKUP_CELLS = 100_000_000

MAX_ARCHIVE_DEPTH = 3
MAX_JSON_DEPTH = 20
MAX_MEMBERS = 10_000
MAX_BYTES_IN_MEMORY = 2 * 2**30  # bytes of a workbook, a JSON file, or a zip within a zip

# Real exports compress 5 to 50 times. Any ratio is allowed up to `HARMLESS_UNPACKED` bytes.
MAX_PACKING_RATIO = 250
HARMLESS_UNPACKED = 64 * 2**20
