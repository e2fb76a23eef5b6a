"""Posts, such as a seat and a party, and who holds them at the time of each register."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from pipelines.synthetic.draws import Flags, Ints, one_of_each, ranked
from pipelines.synthetic.geography import Geography
from pipelines.synthetic.name_lists import COMMUNITIES
from pipelines.synthetic.names import invent, zipf

_CATEGORIES = 25
_POSTS_OF_A_PLACE = (2, 9)
_RELATIVES = 0.15  # the share of departing holders who hand over to a housemate, if they have one
# The shares of holders who would trade posts within their place, and within their area and category.
_TRADES = {("place",): 0.12, ("area", "category"): 0.07}


def holders(
    rng: np.random.Generator, people: pl.DataFrame, geography: Geography, turnover: float, registers: int
) -> Iterator[pl.DataFrame]:
    """For each register in turn, row for row with `people`: the `area`, `place` and `category` of the post
    that each holds, or nulls."""
    household, unused = people["household"].to_numpy(), people["age"].to_numpy() >= 18
    area = geography.area_of(people["postcode_index"].to_numpy())
    # Few enough posts that the adults do not run out.
    count = int(0.8 * unused.sum() / (1 + turnover * (registers - 1)))
    holder = rng.permutation(one_of_each(rng, household, unused.astype(float)))[:count]
    holder = holder[np.argsort(area[holder], kind="stable")]
    posts = _posts(rng, geography, area[holder])
    for turn in range(registers):
        if turn:
            holder = _traded(rng, posts, _succeeded(rng, holder, turnover, unused, household, area))
        unused[holder] = False
        post = pl.repeat(None, len(people), dtype=pl.Int64, eager=True)
        yield posts.select(pl.all().gather(post.scatter(holder, np.arange(len(holder)))))


def _posts(rng: np.random.Generator, geography: Geography, area: Ints) -> pl.DataFrame:
    """A post for each entry of the sorted `area`. Each area favours its own categories."""
    first = np.diff(area, prepend=-1) > 0
    first |= np.isin(np.arange(len(area)), np.cumsum(rng.integers(*_POSTS_OF_A_PLACE, len(area))))
    starts, place = np.flatnonzero(first), np.cumsum(first) - 1
    favour = zipf(_CATEGORIES, 1.6, 1) * rng.lognormal(0, 1, (len(geography.urban), _CATEGORIES))
    category = ranked(rng, favour[area[starts]])[place, np.arange(len(area)) - starts[place]]
    # Like constituencies, places often have names that differ only in a last word or number.
    towns = invent(rng, COMMUNITIES[0], ["ton", "ford", "by", "ham", "wick", "bury"], len(starts) + 1)
    names = pl.DataFrame({"town": towns.gather(np.cumsum(rng.random(len(starts)) < 0.8))}).select(
        pl.when(pl.len().over("town") > 1)
        .then(pl.format("{} {}", "town", pl.col("town").cum_count().over("town")))
        .otherwise("town")
    )
    return pl.DataFrame(
        {
            "area": geography.areas["area"].gather(area),
            "place": names.to_series().gather(place),
            "category": "C" + pl.Series(category + 1).cast(pl.String),
        }
    )


def _succeeded(
    rng: np.random.Generator, holder: Ints, turnover: float, unused: Flags, household: Ints, area: Ints
) -> Ints:
    """Vacant posts go to adults who never held one: now and then a housemate, else someone from nearby."""
    holder, free = holder.copy(), unused.copy()
    vacant = np.flatnonzero(rng.random(len(holder)) < turnover)
    heir = np.full(household.max() + 1, -1)
    rows = one_of_each(rng, household, free.astype(float))
    heir[household[rows]] = rows
    heirs = np.where(rng.random(len(vacant)) < _RELATIVES, heir[household[holder[vacant]]], -1)
    heirs, first = np.unique(heirs, return_index=True)
    heirs, inherited = heirs[heirs >= 0], vacant[first[heirs >= 0]]
    holder[inherited], free[heirs] = heirs, False

    vacant = np.setdiff1d(vacant, inherited)
    strangers = rng.permutation(np.flatnonzero(free))[: len(vacant)]
    holder[vacant[: len(strangers)]] = strangers[np.argsort(area[strangers], kind="stable")]
    return holder


def _traded(rng: np.random.Generator, posts: pl.DataFrame, holder: Ints) -> Ints:
    for kept, share in _TRADES.items():
        willing = posts.with_row_index("post")[rng.permutation(len(posts))[: round(share * len(posts))]]
        following = pl.col("post").shift(-1).fill_null(pl.col("post").first()).over(kept)
        new = willing.select(following).to_series().to_numpy()
        holder[new] = holder[willing["post"].to_numpy()]
    return holder
