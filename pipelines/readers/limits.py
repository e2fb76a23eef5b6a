"""Limits on input files, far above real use, so that a wrong file is refused before it exhausts memory."""

MAX_COLUMNS = 5_000
MAX_CELL_LENGTH = 100_000
MAX_LINE_BYTES = 4 << 20
MAX_TEXT_BYTES = 64 << 20
MAX_UNPACKED_BYTES = 4 << 30
MAX_COUNT_ROWS = 5_000_000
MAX_SHEET_CELLS = 100_000_000
MAX_CELLS = 2_000_000_000

# A large sheet has a value in at least one cell of this many. A small one may be as empty as it likes.
MAX_SPARSITY = 20
ALWAYS_READ_CELLS = 2_000_000

# Registers pack about five to one. Small files may pack as well as they like.
MAX_PACKING_RATIO = 200
ALWAYS_UNPACKED_BYTES = 64 << 20
