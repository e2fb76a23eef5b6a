"""Tables of counts as `popsize adjust` takes them from files."""

from __future__ import annotations

from pathlib import Path

import polars as pl

from pipelines.readers import ReadOptions, column_key, read_counts
from pipelines.readers.options import Warn

# Figures that popsize writes beside the counts, and that are never factors.
LINKED = "linked"
_RESULTS = ("observed", "unadjusted", "estimate", "se", "lower", "upper")


def read_cells(path: Path, count: str, options: ReadOptions, warn: Warn) -> pl.DataFrame:
    """Factors and `count`. An earlier stage's figures are left out, for adjusting would make them stale."""
    frame = read_counts(path, count=count, options=options, warn=warn)
    stale = [name for name in frame.columns if name == LINKED]
    if column_key(count) in _RESULTS:
        stale += [name for name in frame.columns if name in _RESULTS or name.startswith("share_")]
    if count != "count" and "count" in frame.columns:
        stale.append("count")
    return frame.drop({*stale} - {count}).rename({count: "count"})
