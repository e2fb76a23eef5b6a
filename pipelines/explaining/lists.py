"""The lists that the page offers, each with the most doubtful first."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from pipelines.explaining.explainer import Explainer
from pipelines.explaining.pairs import ENDS, Pairs

_DOUBT = 0.05
_LISTS = {
    "doubtful": ("Doubtful links", f"Links with a probability under {1 - _DOUBT:g}, the weakest first."),
    "missed": ("Near misses", f"Pairs not linked that have a probability of {_DOUBT:g} or more."),
    "contested": ("Contested links", f"Links from which a rival takes {_DOUBT:g} or more."),
    "contradicted": ("Contradicted links", "Links that were dropped in forming persons across registers."),
    "alone": ("Unlinked records", "By their chance of having a partner all the same, the likeliest first."),
    "joined": ("Joined rows", "Rows of one register that count as one person, the least sure first."),
    "links": ("All links", "The weakest first."),
}
_SCHEMA = pl.Schema(
    {
        "register": pl.UInt8,
        "row": pl.Int32,
        "other_register": pl.UInt8,
        "other_row": pl.Int32,
        "probability": pl.Float64,
    }
)


@dataclass(frozen=True)
class Listing:
    """`items` has the columns of `_SCHEMA`; registers go by number. A single record has no `other_row`."""

    title: str
    meaning: str
    items: pl.DataFrame


def listings(explainer: Explainer) -> dict[str, Listing]:
    """By key. Those that cannot arise in this study are left out."""
    parts: dict[str, list[pl.DataFrame]] = {key: [] for key in _LISTS}
    registers = list(explainer.registers.values())
    for pairs in explainer.pairs:
        numbers = [registers.index(rows) for rows in pairs.sides]
        for key, chosen in _of_pairs(explainer, pairs):
            left, right = (
                rows.kept[chosen[end].to_numpy()] for rows, end in zip(pairs.sides, ENDS, strict=True)
            )
            parts[key].append(_items(numbers[0], left, numbers[1], right, chosen["probability"]))
        links = pairs.evidence.pairs.filter("linked")
        for side, chances in enumerate((pairs.evidence.left_partner, pairs.evidence.right_partner)):
            alone = np.delete(np.arange(len(chances)), links[ENDS[side]].to_numpy())
            kept = pairs.sides[side].kept[alone]
            parts["alone"].append(_items(numbers[side], kept, numbers[1 - side], None, chances[alone]))
    for number, rows in enumerate(registers):
        heads = rows.kept[rows.person]
        if len(repeats := np.flatnonzero(heads != np.arange(len(heads)))) or not explainer.pairs:
            parts["joined"].append(_items(number, heads[repeats], number, repeats, rows.probability[repeats]))
    return {
        key: Listing(
            *_LISTS[key],
            pl.concat(frames).sort("probability", descending=key in ("missed", "alone"), maintain_order=True),
        )
        for key, frames in parts.items()
        if frames
    }


def _of_pairs(explainer: Explainer, pairs: Pairs) -> Iterator[tuple[str, pl.DataFrame]]:
    listed, linked, probability = pairs.evidence.pairs, pl.col("linked"), pl.col("probability")
    rival = pl.max_horizontal((probability * ~linked).max().over(end) for end in ENDS)
    links = listed.filter(linked)
    yield "links", links
    yield "doubtful", links.filter(probability < 1 - _DOUBT)
    yield "missed", listed.filter(~linked, probability >= _DOUBT)
    yield "contested", listed.filter(linked, rival >= _DOUBT)
    if len(explainer.registers) > 2:
        left, right = (
            explainer.numbers[rows][links[end].to_numpy()]
            for rows, end in zip(pairs.sides, ENDS, strict=True)
        )
        yield "contradicted", links.filter(pl.Series(left != right))


def _items(*columns: object) -> pl.DataFrame:
    return pl.DataFrame(dict(zip(_SCHEMA, columns, strict=True))).cast(_SCHEMA)
