"""What can be set about a synthetic population and its registers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

from pipelines.errors import InputError

FIELDS = {
    "given_name": "given_name",
    "family_name": "family_name",
    "sex": "sex",
    "birth_date": "date",
    "postcode": "postcode",
}
POST_FIELDS = {"area": "category", "place": "text", "category": "category"}
DEATH_FIELDS = {"death_date": "event_date", "death_place": "category"}
OTHER_FIELDS = {"birth_year": "year", "birthplace": "category"}
EXTRA_COLUMNS = ("address", "area", "group")
MAX_AREAS = 400


def _check_shares(settings: object, *names: str) -> None:
    for name in names:
        if not 0 <= (value := getattr(settings, name)) <= 1:
            raise InputError(f"{name} must lie between 0 and 1, not {value}")


@dataclass(frozen=True, kw_only=True)
class Errors:
    """The share of a register's records that each process changes, on average.

    The defaults make about 7% of given names, family names and postcodes wrong, and 3% of birth dates.

    changed_family: mostly of women. household_typo: one slip in a whole household's family name.
    first_january: mostly in minorities. misstated_age: a year or two out, or a round age.
    address_typo: also in the place of a post. gap: an empty value, in every field but a post's.
    by_ear: a name spelt by its Spanish sounds.
    name_left_out, name_misplaced: a name of two words loses one, or gives it to the other column.
    death_date_off: by days. Four fifths as many are off by months, and three fifths by a year or two.
    death_date_partial: only the month, or the year.
    """

    given_typo: float = 0.038
    nickname: float = 0.012
    initial: float = 0.005
    other_given: float = 0.004
    family_typo: float = 0.044
    changed_family: float = 0.015
    transliteration: float = 0.004
    double_name: float = 0.004
    swapped_names: float = 0.003
    date_typo: float = 0.018
    swapped_day_month: float = 0.005
    first_january: float = 0.005
    other_date: float = 0.002
    wrong_sex: float = 0.005
    postcode_typo: float = 0.025
    address_typo: float = 0.06
    person_moved: float = 0.02
    household_moved: float = 0.026
    household_typo: float = 0.0
    gap: float = 0.015
    misstated_age: float = 0.0
    wrong_birthplace: float = 0.05
    by_ear: float = 0.0
    name_left_out: float = 0.0
    name_misplaced: float = 0.0
    death_date_off: float = 0.0
    death_date_partial: float = 0.0
    wrong_death_place: float = 0.0

    def __post_init__(self) -> None:
        _check_shares(self, *(item.name for item in fields(self)))

    def scaled(self, factor: float) -> Errors:
        """Every rate multiplied by `factor`; `Errors().scaled(0)` is a perfect register."""
        rates = {item.name: min(1.0, factor * getattr(self, item.name)) for item in fields(self)}
        return Errors(**rates)


@dataclass(frozen=True, kw_only=True)
class Visits:
    """A register with a row for each visit. Every row has a random time and errors of its own.

    How often people come depends neither on who they are nor on their visits to another register.

    rows: the mean number of rows of a person on the register.
    frequent, frequent_rows: this share of its people have that many. The others' number is geometric.
    moved, renamed: the share of households that move, and of people who take another family name, while
        the register is kept. Earlier rows have the old value, in every register of visits.
    copied: the share of values that are copied, errors and all, from the person's previous row, but
        not across a move or a change of name.
    """

    rows: float = 3.0
    frequent: float = 0.01
    frequent_rows: int = 40
    moved: float = 0.1
    renamed: float = 0.02
    copied: float = 0.2

    def __post_init__(self) -> None:
        _check_shares(self, "frequent", "moved", "renamed", "copied")
        if self.frequent == 1 or self.frequent_rows < 1 or not self.usual_rows >= 1:
            raise InputError(
                f"rows cannot average {self.rows} if a share of {self.frequent} has {self.frequent_rows} "
                "and there are others, who have at least one"
            )

    @property
    def usual_rows(self) -> float:
        """The mean number of rows of those who are not frequent."""
        return (self.rows - self.frequent * self.frequent_rows) / (1 - self.frequent)


@dataclass(frozen=True, kw_only=True)
class Source:
    """How one register comes about.

    coverage: the share of residents on it.
    households_missed: the share of the people it misses who are missed with their whole household.
    overcoverage: records of people who have left, as a share of the resident population.
    duplicates: the share of its people who have a second record, with errors of its own.
    visits: it has a row for each visit, and not one for each person.
    careless_share, careless_factor: this share of records has that many times the errors of the rest.
    careless_spread: the standard deviation of the log of a further factor on each record's error rates.
    coverage_by_stratum, errors_by_stratum: how far coverage and errors differ by age, sex and area
        (0 not at all; at 1 young adults, men and towns are markedly worse).
    ages, sex, one_per_household: it holds only people from the first age to the second, only "M" or "F", or
        only one such person of each household. `coverage` is then a share of those.
    sampled: it is a survey of this share of the blocks, of three postcodes each. Every register then has
        `block` and `hard_to_count`, three classes of area of which the harder are sampled more.
    checked: the share of its records that are followed up.
    suspicion: it has a column `suspicion`, which is this many standard deviations higher for leavers.

    The differences between records and strata redistribute errors and coverage, and leave their
    averages as given.
    """

    coverage: float = 0.9
    errors: Errors = Errors()
    households_missed: float = 0.0
    overcoverage: float = 0.0
    duplicates: float = 0.0
    visits: Visits | None = None
    careless_share: float = 0.1
    careless_factor: float = 6.0
    careless_spread: float = 0.0
    coverage_by_stratum: float = 0.0
    errors_by_stratum: float = 0.0
    ages: tuple[int, int] | None = None
    sex: str | None = None
    one_per_household: bool = False
    sampled: float | None = None
    checked: float = 0.0
    suspicion: float | None = None

    def __post_init__(self) -> None:
        _check_shares(self, "coverage", "households_missed", "overcoverage", "duplicates", "careless_share")
        _check_shares(self, "checked", *(() if self.sampled is None else ("sampled",)))
        for name in ("coverage", "careless_factor"):
            if not getattr(self, name) > 0:
                raise InputError(f"{name} must be positive, not {getattr(self, name)}")
        if self.ages is not None and not (len(self.ages) == 2 and self.ages[0] <= self.ages[1]):
            raise InputError(f"ages must be the youngest and the oldest, such as (18, 45), not {self.ages}")
        if self.sex not in (None, "M", "F"):
            raise InputError(f"sex must be 'M' or 'F', not {self.sex!r}")


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A population and the registers drawn from it.

    size: the number of residents, which is the true N.
    sources: the registers, by name. areas: up to 400, in four regions.
    twins: the share of births that are twin births, as far as households allow.
    similar_twins: the share of twin children whose given names differ only in the ending.
    namesakes: the share of children who bear the given name of the parent of their sex.
    name_concentration: above 1, common names are commoner still.
    elusiveness: the standard deviation of a person's log-odds of being missed, shared by all registers
        and explained by no covariate. It makes the registers depend on each other.
    person_spread: the standard deviation of the log of a factor on a person's error rates in all registers.
    inherited, inherited_share: errors made once in an upstream file, and the share of each register's
        records that are copied from that file.
    extra_columns: any of "address", "area" and "group" ("minority" or "majority").
    year: ages are those on 31 December of this year.
    fields: what the registers record of a person: the default five, "birth_year" and "birthplace".
    minority: the share of households in a close-knit minority, which has few names and postcodes, many
        birthdays on 1 January, and more errors.
    turnover: if given, the registers list the holders of posts, each with its area, place and category, and
        this share of the posts passes to a newcomer between one register and the next.
    died_together: if given, the people are the dead of a conflict after `year`, with Iberian names. The
        registers give the date and place of death, and this share died in their household's event.
    """

    size: int = 50_000
    sources: Mapping[str, Source] = field(
        default_factory=lambda: {"a": Source(coverage=0.9), "b": Source(coverage=0.8)}
    )
    areas: int = 12
    people_per_postcode: float = 40.0
    twins: float = 0.016
    similar_twins: float = 0.3
    namesakes: float = 0.04
    name_concentration: float = 1.0
    elusiveness: float = 0.0
    person_spread: float = 0.0
    inherited: Errors | None = None
    inherited_share: float = 0.6
    extra_columns: tuple[str, ...] = ()
    year: int = 2021
    fields: tuple[str, ...] = tuple(FIELDS)
    minority: float = 0.0
    turnover: float | None = None
    died_together: float | None = None

    def __post_init__(self) -> None:
        _check_shares(self, "twins", "similar_twins", "namesakes", "inherited_share", "minority")
        _check_shares(
            self, *(name for name in ("turnover", "died_together") if getattr(self, name) is not None)
        )
        for name in ("size", "people_per_postcode", "name_concentration"):
            if not getattr(self, name) > 0:
                raise InputError(f"{name} must be positive, not {getattr(self, name)}")
        if not 1 <= self.areas <= MAX_AREAS:
            raise InputError(f"areas must lie between 1 and {MAX_AREAS}, not {self.areas}")
        if not self.sources:
            raise InputError("sources must name at least one register")
        if sum(source.sampled is not None for source in self.sources.values()) > 1:
            raise InputError("only one source can be sampled")
        for name, known in (("extra_columns", EXTRA_COLUMNS), ("fields", (*FIELDS, *OTHER_FIELDS))):
            if unknown := set(getattr(self, name)) - set(known):
                raise InputError(f"{name} can hold {', '.join(known)}, not {min(unknown)!r}")
        if not self.fields:
            raise InputError("fields must name at least one field")

    def noisier(self, factor: float) -> Scenario:
        """The same scenario with every error rate of every register multiplied by `factor`."""
        sources = {
            name: replace(source, errors=source.errors.scaled(factor))
            for name, source in self.sources.items()
        }
        return replace(self, sources=sources, inherited=self.inherited and self.inherited.scaled(factor))
