"""From people as they are to records as a register holds them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from pipelines.synthetic import spelling
from pipelines.synthetic.casualties import retold, told_deaths
from pipelines.synthetic.draws import Floats, Ints, pick, split
from pipelines.synthetic.geography import Geography
from pipelines.synthetic.names import NameStock
from pipelines.synthetic.settings import FIELDS, POST_FIELDS, Errors, Scenario


def _rewrite(values: pl.Series, rows: Ints, change: Callable[[pl.Series], pl.Series]) -> None:
    if len(rows):
        values.scatter(rows, change(values.gather(rows)))


@dataclass(frozen=True)
class Clerk:
    """Makes errors. In each method `care` is the records' relative proneness to them."""

    rng: np.random.Generator
    scenario: Scenario
    geography: Geography
    names: NameStock

    def miswrite(self, people: pl.DataFrame, errors: Errors, care: Floats) -> pl.DataFrame:
        """The same columns, with wrong names, birth dates, sexes and homes."""
        given, family = self._given(people, errors, care), self._family(people, errors, care)
        given, family = retold(self.rng, given, family, errors, care)
        (swapped,) = split(self.rng, care, errors.swapped_names)
        given_before = given.gather(swapped)
        given.scatter(swapped, family.gather(swapped))
        family.scatter(swapped, given_before)
        female = people["female"].clone()
        _rewrite(female, split(self.rng, care, errors.wrong_sex)[0], lambda values: ~values)
        if "birthplace" in people.columns:
            people = people.with_columns(birthplace=self._birthplace(people, errors, care))
        return people.with_columns(
            given_name=given,
            family_name=family,
            female=female,
            birth_date=self._birth(people, errors, care),
            **self._home(people, errors, care),
        )

    def type_out(self, records: pl.DataFrame, errors: Errors, care: Floats) -> pl.DataFrame:
        """The register's own columns, all text, with mistyped addresses and with gaps."""
        index = records["postcode_index"].to_numpy()
        postcode = self.geography.postcodes["postcode"].gather(index)
        (rows,) = split(self.rng, care, errors.postcode_typo)
        _rewrite(postcode, rows, lambda values: spelling.code_typo(self.rng, values))
        dates = records["birth_date"].unique().sort()
        columns = {
            "given_name": records["given_name"].clone(),
            "family_name": records["family_name"].clone(),
            "sex": pl.Series(["M", "F"]).gather(records["female"].cast(pl.UInt32)),
            "birth_date": dates.cast(pl.String).gather(dates.search_sorted(records["birth_date"])),
            "postcode": postcode,
        }
        for name in FIELDS:
            columns[name].scatter(split(self.rng, care, errors.gap)[0], None)
        columns["birth_year"] = columns["birth_date"].str.head(4)
        if "birthplace" in records.columns:
            (gaps,) = split(self.rng, care, errors.gap)
            columns["birthplace"] = records["birthplace"].clone().scatter(gaps, None)
        columns = {name: columns[name] for name in self.scenario.fields}
        if "address" in self.scenario.extra_columns:
            address = (
                records["house"].cast(pl.String) + " " + self.geography.postcodes["street"].gather(index)
            )
            mistyped, gaps = split(self.rng, care, errors.address_typo, errors.gap)
            _rewrite(address, mistyped, lambda values: spelling.typo(self.rng, values))
            columns["address"] = address.scatter(gaps, None)
        if "area" in self.scenario.extra_columns:
            columns["area"] = self.geography.areas["area"].gather(self.geography.area_of(index))
        if "group" in self.scenario.extra_columns:
            columns["group"] = records["group"]
        if self.scenario.turnover is not None:
            columns |= {name: records[name].clone() for name in POST_FIELDS}
            (rows,) = split(self.rng, care, errors.address_typo)
            _rewrite(columns["place"], rows, lambda values: spelling.typo(self.rng, values))
        if self.scenario.died_together is not None:
            columns |= told_deaths(self.rng, records, self.geography, errors, care)
        return pl.DataFrame(columns)

    def _given(self, people: pl.DataFrame, errors: Errors, care: Floats) -> pl.Series:
        def another(rows: Ints) -> pl.Series:
            return self.names.given(
                *(people[name].to_numpy()[rows] for name in ("community", "female", "age"))
            )

        given = people["given_name"].clone()
        rates = (errors.given_typo, errors.nickname, errors.initial, errors.other_given)
        mistyped, familiar, initial, other, respelt, double = split(
            self.rng, care, *rates, errors.transliteration, errors.double_name
        )
        _rewrite(given, mistyped, lambda values: spelling.typo(self.rng, values))
        _rewrite(given, familiar, spelling.nickname)
        _rewrite(given, initial, lambda values: values.str.head(1))
        _rewrite(given, other, lambda _: another(other))
        _rewrite(given, respelt, spelling.respell)
        _rewrite(given, double, lambda values: values + " " + another(double))
        return given

    def _family(self, people: pl.DataFrame, errors: Errors, care: Floats) -> pl.Series:
        def doubled(values: pl.Series) -> pl.Series:
            other, joint = self.names.family(community[double]), pick(self.rng, ["-", " "], len(double))
            first = pl.Series(self.rng.random(len(double)) < 0.6)
            return (values + joint + other).zip_with(first, other + joint + values)

        family, community = people["family_name"].clone(), people["community"].to_numpy()
        rows, group = self._whole_households(people, errors.household_typo)
        if len(rows):
            # People of one household and one name get the same slip.
            shared = pl.DataFrame({"group": group, "name": family.gather(rows)})
            slips = shared.unique(maintain_order=True)
            slips = slips.with_columns(slip=spelling.typo(self.rng, slips["name"]))
            family.scatter(rows, shared.join(slips, on=["group", "name"], maintain_order="left")["slip"])
        mistyped, respelt, double = split(
            self.rng, care, errors.family_typo, errors.transliteration, errors.double_name
        )
        _rewrite(family, mistyped, lambda values: spelling.typo(self.rng, values))
        _rewrite(family, respelt, spelling.respell)
        _rewrite(family, double, doubled)
        marriageable = people["female"].to_numpy() & (people["age"].to_numpy() >= 20)
        (changed,) = split(self.rng, care * np.where(marriageable, 8, 1), errors.changed_family)
        _rewrite(family, changed, lambda _: self.names.family(community[changed]))
        return family

    def _birth(self, people: pl.DataFrame, errors: Errors, care: Floats) -> pl.Series:
        def swap(dates: pl.Series) -> pl.Series:
            year, month, day = spelling.date_parts(dates)
            return spelling.calendar_date(year, day, month)

        def another(dates: pl.Series) -> pl.Series:
            shift = self.rng.integers(1, 3650, len(dates)).astype("timedelta64[D]")
            return pl.Series(dates.to_numpy() - shift)

        birth = people["birth_date"].clone()
        day = birth.dt.day()
        swappable = np.flatnonzero(((day <= 12) & (day != birth.dt.month())).to_numpy())
        rate = errors.swapped_day_month * len(birth) / max(1, len(swappable))
        _rewrite(birth, swappable[split(self.rng, care[swappable], rate)[0]], swap)
        mistyped, other = split(self.rng, care, errors.date_typo, errors.other_date)
        _rewrite(birth, mistyped, lambda dates: spelling.date_typo(self.rng, dates, self.scenario.year))
        _rewrite(birth, other, another)
        (misstated,) = split(self.rng, care, errors.misstated_age)
        _rewrite(birth, misstated, lambda dates: spelling.misstated_age(self.rng, dates, self.scenario.year))
        minority = people["community"].to_numpy() > 0
        (unknown,) = split(self.rng, care * np.where(minority, 4, 1), errors.first_january)
        _rewrite(birth, unknown, lambda dates: dates.dt.truncate("1y"))
        return birth

    def _birthplace(self, people: pl.DataFrame, errors: Errors, care: Floats) -> pl.Series:
        """A wrong birthplace is where the person lives, or else any area."""
        born, areas = people["birthplace"].clone(), self.geography.areas["area"]
        (rows,) = split(self.rng, care, errors.wrong_birthplace)
        home = areas.gather(self.geography.area_of(people["postcode_index"].to_numpy()[rows]))
        other = pick(self.rng, areas.to_list(), len(rows))
        _rewrite(born, rows, lambda values: home.zip_with(home != values, other))
        return born

    def _home(self, people: pl.DataFrame, errors: Errors, care: Floats) -> dict[str, pl.Series]:
        postcode, house = (people[name].to_numpy().copy() for name in ("postcode_index", "house"))
        rows, group = self._whole_households(people, errors.household_moved)
        first = rows[np.unique(group, return_index=True)[1]]
        postcode[rows] = self.geography.move(self.rng, postcode[first])[group]
        house[rows] = self.rng.integers(1, 80, len(first))[group]
        (rows,) = split(self.rng, care, errors.person_moved)
        postcode[rows] = self.geography.move(self.rng, postcode[rows])
        house[rows] = self.rng.integers(1, 80, len(rows))
        return {"postcode_index": pl.Series(postcode), "house": pl.Series(house)}

    def _whole_households(self, people: pl.DataFrame, rate: float) -> tuple[Ints, Ints]:
        """The rows of a random share of households, and for each row its household, numbered from 0."""
        household = people["household"].to_numpy()
        rows = np.flatnonzero((self.rng.random(household.max(initial=0) + 1) < rate)[household])
        return rows, np.unique(household[rows], return_inverse=True)[1]
