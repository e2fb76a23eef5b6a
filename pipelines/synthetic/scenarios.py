"""Named scenarios. Each departs from `households` in one respect or one kind of register,
but for `everything` and `visits_hard`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pipelines.synthetic.settings import Errors, Scenario, Source, Visits


def _two(**settings: Any) -> dict[str, Source]:
    return {"a": Source(coverage=0.9, **settings), "b": Source(coverage=0.8, **settings)}


_STRATA: dict[str, Any] = {"coverage_by_stratum": 1.0, "errors_by_stratum": 0.7}
_NAME_CHANGES = Errors(
    nickname=0.05,
    initial=0.03,
    other_given=0.015,
    changed_family=0.04,
    transliteration=0.04,
    double_name=0.03,
    swapped_names=0.03,
)
_BY_HOUSEHOLD = Errors(household_typo=0.05, family_typo=0.02, household_moved=0.08)
_LOOKALIKES: dict[str, Any] = {
    "twins": 0.05,
    "similar_twins": 0.6,
    "namesakes": 0.2,
    "name_concentration": 1.3,
}
_ONE_ADULT: dict[str, Any] = {"ages": (18, 120), "one_per_household": True}
_BY_WORD_OF_MOUTH = Errors(
    given_typo=0.06, nickname=0.04, initial=0.03, family_typo=0.1, misstated_age=0.35, wrong_birthplace=0.07
)
_BY_WITNESSES = replace(
    Errors().scaled(0),
    by_ear=0.35,
    name_left_out=0.5,
    name_misplaced=0.05,
    nickname=0.01,
    other_given=0.005,
    death_date_off=0.6,
    death_date_partial=0.3,
    wrong_death_place=0.4,
    gap=0.005,
)

SCENARIOS: dict[str, Scenario] = {
    "households": Scenario(),
    "households_noisy": Scenario().noisier(2.5),
    "tidy": Scenario().noisier(0.3),
    "error_free": Scenario().noisier(0),
    "with_address": Scenario(extra_columns=("address",)),
    "lookalikes": Scenario(**_LOOKALIKES),
    "name_changes": Scenario(sources=_two(errors=_NAME_CHANGES)),
    "poor_dates": Scenario(
        sources=_two(errors=Errors(first_january=0.06, swapped_day_month=0.04, date_typo=0.05))
    ),
    "movers": Scenario(sources=_two(errors=Errors(household_moved=0.14, person_moved=0.07))),
    "gaps": Scenario(sources=_two(errors=Errors(gap=0.08))),
    "continuous_care": Scenario(sources=_two(careless_share=0, careless_spread=1.0)),
    "household_errors": Scenario(sources=_two(errors=_BY_HOUSEHOLD, households_missed=0.7)),
    "persistent_errors": Scenario(inherited=Errors(), person_spread=0.7),
    "one_dirty": Scenario(
        sources={
            "a": Source(coverage=0.9, errors=Errors().scaled(0.2)),
            "b": Source(coverage=0.8, errors=Errors().scaled(3)),
        }
    ),
    "low_overlap": Scenario(sources={"a": Source(coverage=0.3), "b": Source(coverage=0.2)}),
    "small_survey": Scenario(sources={"a": Source(coverage=0.92), "b": Source(coverage=0.05)}),
    "duplicates": Scenario(sources=_two(duplicates=0.03)),
    "visits": Scenario(sources=_two(visits=Visits())),
    "visits_hard": Scenario(
        sources=_two(visits=Visits(moved=0.25, renamed=0.05, copied=0.4)), **_LOOKALIKES
    ).noisier(2),
    "dependent": Scenario(elusiveness=1.0),
    "strata": Scenario(sources=_two(**_STRATA), extra_columns=("area",)),
    "overcovered": Scenario(
        sources={
            "a": Source(coverage=0.9, overcoverage=0.06, **_STRATA),
            "b": Source(coverage=0.8, overcoverage=0.04, **_STRATA),
        },
        extra_columns=("area",),
    ),
    "coverage_survey": Scenario(
        sources={
            "census": Source(coverage=0.93, households_missed=0.5, **_STRATA),
            "survey": Source(coverage=0.85, households_missed=0.5, sampled=0.1, **_STRATA),
        },
        extra_columns=("area",),
    ),
    "ghosts": Scenario(
        sources={
            "a": Source(coverage=0.9, overcoverage=0.1, checked=0.05, suspicion=3.0, **_STRATA),
            "b": Source(coverage=0.8, **_STRATA),
        },
        extra_columns=("area",),
    ),
    "three_registers": Scenario(sources=_two() | {"c": Source(coverage=0.6)}),
    "everything": Scenario(
        sources=_two(
            errors=replace(_NAME_CHANGES, household_typo=0.03, household_moved=0.06, first_january=0.03),
            households_missed=0.5,
            careless_spread=0.5,
            errors_by_stratum=0.7,
        ),
        twins=0.03,
        namesakes=0.1,
        name_concentration=1.15,
        person_spread=0.4,
        inherited=Errors().scaled(0.4),
    ),
    "one_adult": Scenario(sources=_two(**_ONE_ADULT)),
    "successors": Scenario(
        sources=dict.fromkeys("ab", Source(coverage=0.95, errors=Errors(initial=0.03, address_typo=0.02))),
        fields=("given_name", "family_name", "sex"),
        turnover=0.5,
    ),
    "community": Scenario(
        sources=_two(errors=Errors(first_january=0.02)), minority=0.15, extra_columns=("group",)
    ),
    "subgroup": Scenario(
        sources={
            "a": Source(coverage=0.7, errors=_BY_WORD_OF_MOUTH, sex="M", ages=(25, 64)),
            "b": Source(coverage=0.6, errors=_BY_WORD_OF_MOUTH, households_missed=0.9),
        },
        fields=("given_name", "family_name", "sex", "birth_year", "birthplace"),
    ),
    "casualties": Scenario(
        size=2_740,
        sources=dict.fromkeys(
            "ab", Source(coverage=0.135, errors=_BY_WITNESSES, households_missed=0.85, careless_factor=2.0)
        ),
        areas=30,
        fields=("given_name", "family_name"),
        name_concentration=0.85,
        died_together=0.7,
    ),
    "many_movers": Scenario(
        sources={
            "a": Source(coverage=0.9, errors=Errors(household_moved=0, person_moved=0)),
            "b": Source(coverage=0.8, errors=Errors(household_moved=0.23, person_moved=0.1)),
        }
    ),
}
