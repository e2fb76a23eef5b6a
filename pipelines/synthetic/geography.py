"""An invented country: regions, areas, postcodes and streets."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from pipelines.synthetic.draws import Floats, Ints, pick, weighted
from pipelines.synthetic.name_lists import COMMUNITIES, STREET_TYPES
from pipelines.synthetic.names import invent

_LETTERS = "ABDEFGHJLNPQRSTUWXYZ"
_LETTER_PAIRS = pl.Series([first + second for first in _LETTERS for second in _LETTERS])
_LOCAL_MOVES = 0.65


@dataclass(frozen=True)
class Geography:
    """`areas` has area, region and code (the letters its postcodes start with). `postcodes` has postcode,
    street and area_index, sorted by area. `urban` is a standard normal score per area."""

    areas: pl.DataFrame
    postcodes: pl.DataFrame
    urban: Floats
    weights: Floats

    def area_of(self, postcode: Ints) -> Ints:
        return self.postcodes["area_index"].to_numpy()[postcode]

    def anywhere(self, rng: np.random.Generator, count: int) -> Ints:
        """Postcodes for this many homes."""
        return weighted(rng, self.weights, count)

    def move(self, rng: np.random.Generator, postcode: Ints) -> Ints:
        """Another postcode for each home, more often than not in the same area."""
        sizes = np.bincount(self.postcodes["area_index"].to_numpy())
        area = self.area_of(postcode)
        nearby = (np.cumsum(sizes) - sizes)[area] + rng.integers(sizes[area])
        return np.where(rng.random(len(area)) < _LOCAL_MOVES, nearby, self.anywhere(rng, len(area)))


def grid_width(areas: int) -> int:
    """Areas lie row by row on a grid of this width."""
    return math.ceil(math.sqrt(areas))


def make_geography(rng: np.random.Generator, areas: int, postcodes: int) -> Geography:
    """Areas of unequal size that share about `postcodes` postcodes such as "AB12 3DE"."""
    row, column = np.divmod(np.arange(areas), grid_width(areas))
    city = rng.uniform(0, grid_width(areas) - 1, 2)
    urban = rng.normal(size=areas) - 5 * np.hypot(row - city[0], column - city[1]) / grid_width(areas)
    urban = (urban - urban.mean()) / (urban.std() or 1)
    share = np.exp(0.25 * urban + rng.normal(0, 0.2, areas))
    sizes = np.maximum(1, np.round(postcodes * share / share.sum())).astype(np.int64)

    english = COMMUNITIES[0]
    towns = invent(rng, english, ["ton", "ford", "by", "ham", "wick", "mouth", "bury"], 20 * areas + 50)
    towns = towns.filter(towns.str.len_chars() <= 9).unique(maintain_order=True).head(areas)
    north = np.where(row <= row.max() / 2, "North", "South")
    area_frame = pl.DataFrame(
        {
            "area": towns,
            "region": np.char.add(north, np.where(column <= column.max() / 2, "-west", "-east")),
            "code": _LETTER_PAIRS.gather(rng.permutation(len(_LETTER_PAIRS))[:areas]),
        }
    )

    area = np.repeat(np.arange(areas), sizes)
    within = np.arange(len(area)) - (np.cumsum(sizes) - sizes)[area]
    sector, unit = np.divmod(within, int(np.clip(math.ceil(sizes.max() / 800), 30, len(_LETTER_PAIRS))))
    outward = area_frame["code"].gather(area) + pl.Series(sector // 9 + 1).cast(pl.String)
    inward = pl.Series(sector % 9 + 1).cast(pl.String) + _LETTER_PAIRS.gather(unit)
    street_names = invent(rng, english, english.family_endings.split(), len(area) // 6 + 5)
    streets = street_names.gather(rng.integers(len(street_names), size=len(area)))
    postcode_frame = pl.DataFrame(
        {
            "postcode": outward + " " + inward,
            "street": streets + " " + pick(rng, STREET_TYPES, len(area)),
            "area_index": area,
        }
    )
    return Geography(area_frame, postcode_frame, urban, rng.gamma(3, size=len(area)))
