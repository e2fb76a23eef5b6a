"""People who died in a conflict, and how witnesses tell their names and their deaths."""

from __future__ import annotations

import numpy as np
import polars as pl

from pipelines.synthetic import spelling
from pipelines.synthetic.draws import Floats, Ints, split, weighted
from pipelines.synthetic.geography import Geography
from pipelines.synthetic.names import NameStock, zipf
from pipelines.synthetic.settings import Errors, Scenario

_IBERIAN = 2  # the position among the communities
_TWO_GIVEN_NAMES = 0.6
_AFTER_A_SAINT = 0.3  # of those with two: the first is María or José
_YEARS = 12
_HOUSEHOLDS_TO_AN_EVENT = 3
_DIED_AT_HOME = 0.8


def with_deaths(
    rng: np.random.Generator, people: pl.DataFrame, scenario: Scenario, geography: Geography, names: NameStock
) -> pl.DataFrame:
    """The people with Iberian names, a `death_date` and a `death_place`.

    Each household belongs to an event in its area, and a few events take many. Most deaths come early.
    """

    def dates(count: int) -> Ints:
        return (rng.beta(1.3, 3, count) * 365 * _YEARS).astype(np.int64)

    count, household = len(people), people["household"].to_numpy()
    home = geography.area_of(people["postcode_index"].to_numpy())
    homes, areas = household.max() + 1, len(geography.areas)
    events = max(homes // (_HOUSEHOLDS_TO_AN_EVENT * areas), 1)
    event = home * events + weighted(rng, zipf(events, 1.0, 1.0), homes)[household]
    together = rng.random(count) < (scenario.died_together or 0)
    day = np.where(together, dates(areas * events)[event], dates(count))
    away = ~together & (rng.random(count) > _DIED_AT_HOME)
    place = np.where(away, geography.area_of(geography.anywhere(rng, count)), home)
    people = people.with_columns(community=pl.lit(_IBERIAN, pl.Int8))
    return people.with_columns(
        given_name=_given_names(rng, people, names),
        family_name=_surnames(people, names),
        death_date=pl.Series(np.datetime64(f"{scenario.year + 1}-01-01") + day.astype("timedelta64[D]")),
        death_place=geography.areas["area"].gather(place),
    )


def _given_names(rng: np.random.Generator, people: pl.DataFrame, names: NameStock) -> pl.Series:
    community, female, age = (people[name].to_numpy() for name in ("community", "female", "age"))
    first, last = (names.given(community, female, age) for _ in range(2))
    saint = pl.Series(np.where(female, "María", "José"))
    first = saint.zip_with(pl.Series(rng.random(len(people)) < _AFTER_A_SAINT), first)
    two = pl.Series(rng.random(len(people)) < _TWO_GIVEN_NAMES) & (first != last)
    return (first + " " + last).zip_with(two, last)


def _surnames(people: pl.DataFrame, names: NameStock) -> pl.Series:
    """Two for everyone. Those a generation younger than a household's head have the first surname of the head
    and that of the head's partner, seen or not."""
    first, second = (names.family(people["community"].to_numpy()) for _ in range(2))
    own = pl.col("first")
    child = pl.col("age") <= pl.col("age").first().over("household") - 18
    head, partner = own.first().over("household"), own.head(2).last().over("household")
    surnames = pl.when(child).then(head + " " + partner).otherwise(own + " " + pl.col("second"))
    return people.with_columns(first=first, second=second).select(surnames).to_series()


def retold(
    rng: np.random.Generator, given: pl.Series, family: pl.Series, errors: Errors, care: Floats
) -> tuple[pl.Series, pl.Series]:
    """Names spelt by ear, and those of two words with one left out or put in the other column."""
    given, family = given.clone(), family.clone()
    # The word that goes is mostly the first given name, or the second surname.
    for names, first_goes in ((given, 0.6), (family, 0.15)):
        (rows,) = split(rng, care, errors.by_ear)
        if len(rows):
            names.scatter(rows, spelling.by_ear(rng, names.gather(rows)))
        (rows,) = split(rng, np.ones(len(care)), errors.name_left_out)
        if len(rows):
            words = names.gather(rows).str.split(" ").list
            names.scatter(
                rows, words.last().zip_with(pl.Series(rng.random(len(rows)) < first_goes), words.first())
            )
    forward, back = split(rng, care, errors.name_misplaced / 2, errors.name_misplaced / 2)
    for rows, names, cut in ((forward, given, r"^(\S*) (.*)$"), (back, family, r"^(.*) (\S*)$")):
        rows = rows[names.gather(rows).str.contains(" ").to_numpy()]
        if len(rows):
            whole = given.gather(rows) + " " + family.gather(rows)
            parts = whole.str.extract_groups(cut).struct.unnest()
            given.scatter(rows, parts["1"])
            family.scatter(rows, parts["2"])
    return given, family


def told_deaths(
    rng: np.random.Generator, records: pl.DataFrame, geography: Geography, errors: Errors, care: Floats
) -> dict[str, pl.Series]:
    """`death_date` and `death_place` as text. A date may be only 2025-03, or 2025."""
    count = len(records)
    year, month, day = spelling.date_parts(records["death_date"])
    days, months, years = (split(rng, care, errors.death_date_off * share)[0] for share in (1, 0.8, 0.6))
    step = rng.choice([-1, 1], (3, count)) * rng.geometric([[0.15], [0.4], [0.7]], (3, count))
    month[months] += step[1, months]
    year[years] += step[2, years].clip(-2, 2)
    dates = spelling.calendar_date(year, month, day).to_numpy().copy()
    dates[days] += step[0, days].astype("timedelta64[D]")
    length = np.full(count, len("2025-03-14"))
    no_day, no_month = split(rng, care, *(errors.death_date_partial * share for share in (0.6, 0.4)))
    length[no_day], length[no_month] = len("2025-03"), len("2025")
    written = pl.select(pl.lit(pl.Series(dates)).cast(pl.String).str.head(pl.lit(length))).to_series()

    place, areas = records["death_place"].clone(), geography.areas["area"]
    (wrong,) = split(rng, care, errors.wrong_death_place)
    position = place.gather(wrong).replace_strict(areas, range(len(areas)), return_dtype=pl.Int64).to_numpy()
    place.scatter(wrong, areas.gather((position + rng.choice([-1, 1], len(wrong))) % len(areas)))
    return {
        name: values.scatter(split(rng, care, errors.gap)[0], None)
        for name, values in (("death_date", written), ("death_place", place))
    }
