"""Raw columns in, cleaned and integer-coded fields out."""

from linkage.cleaning.columns import as_text, column_key
from linkage.cleaning.fields import clean, clean_values, date_parts, labels
from linkage.cleaning.numbers import parse_numbers
from linkage.cleaning.pair import align_pair, check_pair

__all__ = [
    "align_pair",
    "as_text",
    "check_pair",
    "clean",
    "clean_values",
    "column_key",
    "date_parts",
    "labels",
    "parse_numbers",
]
