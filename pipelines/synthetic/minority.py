"""A close-knit minority, in which strangers often agree on name, place and birthday."""

from __future__ import annotations

import math

import numpy as np
import polars as pl

from pipelines.synthetic.draws import Flags, Ints, ranked, weighted
from pipelines.synthetic.geography import Geography
from pipelines.synthetic.name_lists import COMMUNITIES
from pipelines.synthetic.names import GIVEN_ENDINGS, invent, zipf

CARELESSNESS = 2.5  # how many times as prone to errors its members are
_COMMUNITY = 1  # whose syllables its names are built from
_NAMES = 40  # family names, and given names for each sex
_CROWDING = 3  # how many times as many people share one of its postcodes
_NO_BIRTHDAY = 0.25  # the share of its adults whose papers say 1 January


def with_minority(
    rng: np.random.Generator, people: pl.DataFrame, geography: Geography, share: float
) -> pl.DataFrame:
    """The same people, with this share of the households turned into the minority, as `minority` says."""
    household, female = people["household"].to_numpy(), people["female"].to_numpy()
    member = (rng.random(household.max() + 1) < share)[household]
    given, family = people["given_name"].clone(), people["family_name"].clone()
    for names, chosen, endings in (
        (family, member, COMMUNITIES[_COMMUNITY].family_endings.split()),
        (given, member & female, GIVEN_ENDINGS[True]),
        (given, member & ~female, GIVEN_ENDINGS[False]),
    ):
        if len(rows := np.flatnonzero(chosen)):
            names.scatter(rows, _renamed(rng, names.gather(rows), household[rows], endings))
    guessed = member & (people["age"].to_numpy() >= 18) & (rng.random(len(people)) < _NO_BIRTHDAY)
    birth = people["birth_date"]
    return people.with_columns(
        given_name=given,
        family_name=family,
        birth_date=birth.dt.truncate("1y").zip_with(pl.Series(guessed), birth),
        community=np.where(member, _COMMUNITY, people["community"]).astype(np.int8),
        postcode_index=_rehoused(rng, people, geography, member).astype(np.int32),
        minority=member,
    )


def _renamed(rng: np.random.Generator, names: pl.Series, household: Ints, endings: list[str]) -> pl.Series:
    """Names from a small stock. Housemates share one exactly where they did before."""
    stock = invent(rng, COMMUNITIES[_COMMUNITY], endings, 3 * _NAMES).unique(maintain_order=True).head(_NAMES)
    homes, home = np.unique(household, return_inverse=True)
    frame = pl.DataFrame({"home": home, "name": names})
    place = frame.select(pl.col("name").rank("dense").over("home") - 1).to_series().to_numpy()
    choices = ranked(rng, np.tile(zipf(len(stock), 1.1, 2), (len(homes), 1)))
    return stock.gather(choices[home, place % len(stock)])


def _rehoused(rng: np.random.Generator, people: pl.DataFrame, geography: Geography, member: Flags) -> Ints:
    """The minority gets a few urban postcodes to itself."""
    household, postcode = people["household"].to_numpy(), people["postcode_index"].to_numpy()
    count = len(geography.weights)
    appeal = np.exp(2 * geography.urban[geography.area_of(np.arange(count))])
    own = np.zeros(count, bool)
    own[ranked(rng, appeal)[: max(1, math.ceil(count * member.mean() / _CROWDING))]] = True
    for moving, allowed in ((member, own), (~member & own[postcode], ~own)):
        if allowed.any():
            homes = weighted(rng, geography.weights * allowed, household.max() + 1)
            postcode = np.where(moving, homes[household], postcode)
    return postcode
