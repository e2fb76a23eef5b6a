"""People in households, as they truly are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from pipelines.synthetic.draws import Flags, Floats, Ints, pick, weighted
from pipelines.synthetic.geography import Geography
from pipelines.synthetic.name_lists import COMMUNITIES
from pipelines.synthetic.names import NameStock
from pipelines.synthetic.settings import Scenario

SINGLE, COUPLE, FAMILY, LONE_PARENT, SHARED, CARE_HOME = range(6)
_KIND_SHARES = np.array([0.29, 0.27, 0.29, 0.09, 0.0593, 0.0007])
_YOUNGEST_HEAD = np.array([19, 21, 24, 21, 19, 78])
_OLDEST_HEAD = np.array([99, 93, 62, 62, 38, 90])
_CHILDREN_SHARES = np.array([0.40, 0.40, 0.14, 0.04, 0.02])
_PARTNERS_SHARE_NAME = 0.72
_CHILDREN_SHARE_NAME = 0.93


@dataclass(frozen=True)
class _Households:
    kind: Ints
    adults: Ints
    children: Ints
    head_age: Floats
    community: Ints
    postcode: Ints
    family_name: pl.Series


def _communities(rng: np.random.Generator, geography: Geography, postcode: Ints) -> Ints:
    """Minorities cluster in urban areas, each in its own."""
    shares = np.array([community.share for community in COMMUNITIES])
    mix = shares * rng.lognormal(0, 0.5, (len(geography.urban), len(shares)))
    mix[:, 0] = shares[0] * np.exp(0.3 - 0.5 * geography.urban)
    limits = np.cumsum(mix / mix.sum(axis=1, keepdims=True), axis=1)
    area, draw = geography.area_of(postcode), rng.random(len(postcode))
    return np.sum([draw > limits[area, index] for index in range(len(shares) - 1)], axis=0)


def _households(
    rng: np.random.Generator, count: int, scenario: Scenario, geography: Geography, names: NameStock
) -> _Households:
    kind = weighted(rng, _KIND_SHARES, count)
    postcode = geography.anywhere(rng, count)
    community = _communities(rng, geography, postcode)
    head_age = _YOUNGEST_HEAD[kind] + rng.beta(1.5, 1.6, count) * (_OLDEST_HEAD - _YOUNGEST_HEAD)[kind]

    # Grown twins head households of their own, often in the same area.
    twin = 1 + 2 * np.flatnonzero(rng.random(count // 2) < 2 * scenario.twins)
    origin = np.arange(count)
    origin[twin] = twin - 1
    postcode[twin] = geography.move(rng, postcode[twin - 1])
    kind, community, head_age = kind[origin], community[origin], head_age[origin]

    adults = np.select(
        [np.isin(kind, (COUPLE, FAMILY)), kind == SHARED, kind == CARE_HOME],
        [2, rng.integers(2, 6, count), rng.integers(10, 50, count)],
        1,
    )
    children = np.isin(kind, (FAMILY, LONE_PARENT)) * (1 + weighted(rng, _CHILDREN_SHARES, count))
    return _Households(
        kind, adults, children, head_age, community, postcode, names.family(community).gather(origin)
    )


def _ages(rng: np.random.Generator, homes: _Households, home: Ints, place: Ints, child: Flags) -> Floats:
    head_age = homes.head_age[home]
    adult_age = np.clip(
        head_age + (place > 0) * rng.normal(-1, 4, len(home)), 17 + rng.random(len(home)), None
    )
    oldest_child = np.minimum(head_age - 19, 27)
    youngest_child = np.maximum(head_age - 43, 0)
    position = np.abs(rng.random(len(homes.kind))[home] + rng.normal(0, 0.2, len(home)))
    position = 1 - np.abs(1 - position % 2)
    return np.where(child, youngest_child + position * (oldest_child - youngest_child), adult_age)


def _sexes(rng: np.random.Generator, homes: _Households, home: Ints, place: Ints, age: Floats) -> Flags:
    kind = homes.kind[home]
    chance = np.where((kind == LONE_PARENT) & (place == 0), 0.8, 0.465 + 0.006 * np.maximum(age - 62, 0))
    female = rng.random(len(home)) < np.where(age < 18, 0.487, chance)
    partner = np.flatnonzero(np.isin(kind, (COUPLE, FAMILY)) & (place == 1))
    female[partner] = female[partner - 1] ^ (rng.random(len(partner)) < 0.98)
    return female


def make_people(
    rng: np.random.Generator, count: int, scenario: Scenario, geography: Geography, names: NameStock
) -> pl.DataFrame:
    """Exactly `count` people, household by household."""
    homes = _households(rng, count // 2 + 200, scenario, geography, names)
    sizes = homes.adults + homes.children
    home = np.repeat(np.arange(len(sizes)), sizes)[:count]
    head = (np.cumsum(sizes) - sizes)[home]
    place = np.arange(count) - head
    child = place >= homes.adults[home]
    lodger = (place > 0) & (homes.kind[home] >= SHARED)

    age = _ages(rng, homes, home, place, child)
    younger_sibling = place > homes.adults[home]
    is_twin = younger_sibling & (
        rng.random(count) < scenario.twins * child.sum() / max(1, younger_sibling.sum())
    )
    is_twin[1:] &= ~is_twin[:-1]
    twin = np.flatnonzero(is_twin)
    age[twin] = age[twin - 1]
    female = _sexes(rng, homes, home, place, age)
    identical = twin[rng.random(len(twin)) < 1 / 3]
    female[identical] = female[identical - 1]
    last_day = np.datetime64(f"{scenario.year}-12-31")
    birth = pl.Series(last_day - (age * 365.25).astype("timedelta64[D]"))
    years = scenario.year - birth.dt.year().to_numpy().astype(np.int64)

    community = homes.community[home]
    outsider = np.flatnonzero(~child & (place > 0) & (rng.random(count) < np.where(lodger, 0.6, 0.1)))
    community[outsider] = _communities(rng, geography, homes.postcode[home[outsider]])
    shares_name = rng.random(count) < np.where(child, _CHILDREN_SHARE_NAME, _PARTNERS_SHARE_NAME)
    own = np.flatnonzero(lodger | ((place > 0) & ~shares_name))
    family = homes.family_name.gather(home).scatter(own, names.family(community[own]))

    given = names.given(np.where(rng.random(count) < 0.12, 0, community), female, years)
    for _ in range(3):
        clash = np.flatnonzero(younger_sibling & (given == given.shift(1)).fill_null(False).to_numpy())
        given.scatter(clash, names.given(community[clash], female[clash], years[clash]))
    parent = np.where(female[head] == female, head, head + homes.adults[home] - 1).clip(max=count - 1)
    eldest = child & ~younger_sibling
    named_after = rng.random(count) < scenario.namesakes * child.sum() / max(1, eldest.sum())
    junior = np.flatnonzero(eldest & named_after & (female[parent] == female))
    given.scatter(junior, given.gather(parent[junior]))
    alike = twin[rng.random(len(twin)) < scenario.similar_twins]
    given.scatter(alike, _with_other_ending(rng, given.gather(alike - 1)))

    return pl.DataFrame(
        {
            "household": home.astype(np.int32),
            "given_name": given,
            "family_name": family,
            "female": female,
            "birth_date": birth,
            "age": years.astype(np.int16),
            "community": community.astype(np.int8),
            "postcode_index": homes.postcode[home].astype(np.int32),
            "house": rng.integers(1, 80, len(sizes), dtype=np.int16)[home],
        }
    )


def birthplaces(rng: np.random.Generator, people: pl.DataFrame, geography: Geography) -> pl.Series:
    """The area of birth, or "Abroad". The young were mostly born where they live, and housemates who come
    from elsewhere often come from the same area."""
    household, count = people["household"].to_numpy(), len(people)
    origin = geography.anywhere(rng, household.max() + 1)[household]
    origin = np.where(rng.random(count) < 0.6, origin, geography.anywhere(rng, count))
    settled = rng.random(count) < 0.45 + 0.5 * np.exp(-people["age"].to_numpy() / 15)
    area = geography.area_of(np.where(settled, people["postcode_index"], origin))
    abroad = ~settled & (people["community"].to_numpy() > 0)
    return geography.areas["area"].gather(area).scatter(np.flatnonzero(abroad), "Abroad")


def _with_other_ending(rng: np.random.Generator, names: pl.Series) -> pl.Series:
    changed = names.str.replace("[aeiouy]$", "") + pick(rng, ["a", "e", "o", "ie", "an"], len(names))
    return changed.zip_with(changed != names, names + "n")
