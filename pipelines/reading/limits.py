"""What a file may hold. Each limit lies well above real use, so that reaching one means a mistake."""

from datetime import date

MAX_FIELD_LENGTH = 100_000
MAX_LINE_LENGTH = 4_000_000
MAX_NAME_LENGTH = 500  # of an id or a label
MAX_COLUMNS = 2_000
MAX_TITLE_ROWS = 100
MAX_WORKBOOK_BYTES = 1_000_000_000  # unpacked
MAX_SHEET_CELLS = 30_000_000
MAX_GROUPS = 2_000
MAX_MODES = 2_000
MAX_DATE_SPELLINGS = 200_000
MAX_QUANTITY = 1_000_000_000
MAX_COST = 1e12
FIRST_DATE = date(1950, 1, 1)
LAST_DATE = date(2099, 12, 30)
