"""Every input file is read here, with the same result however it was saved."""

from linkage.cleaning import column_key
from pipelines.readers.counts import read_counts
from pipelines.readers.options import ReadOptions
from pipelines.readers.table import read_table
from pipelines.readers.text import read_text, read_toml

__all__ = ["ReadOptions", "column_key", "read_counts", "read_table", "read_text", "read_toml"]
