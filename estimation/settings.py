"""What a user can set about the population estimate."""

from __future__ import annotations

from dataclasses import dataclass

from estimation.errors import InputError

CRITERIA = ("aic", "bic", "g2df")


@dataclass(frozen=True, kw_only=True)
class PopulationSettings:
    """Settings of `estimate_population`.

    model: a log-linear model such as "cis:age,prd:age,age:sex", or "saturated", or "union" (the people seen,
        with nobody added); None chooses one.
    criterion: what the choice of model minimises, "aic", "bic" or "g2df".
    level: the confidence level of every interval.
    draws: the number of simulated errors behind the intervals; large tables get fewer.
    offset: the register whose own counts are adjusted to the margins; None adjusts the fitted table.
    margin_model: the margins to fit, such as "age:sex,region", each summed from a given margin table that
        holds its factors; "total" fits the total alone, and None fits every table as given.
    margin_error: the relative standard error of the margins' counts; 0 takes them as exact.
    age, sex, area: the covariates that play these parts in the evaluation. None takes the covariate named
        "age", the one named "sex", and as the area the remaining covariate with the most categories.
    """

    model: str | None = None
    criterion: str = "aic"
    level: float = 0.95
    draws: int = 1000
    offset: str | None = None
    margin_model: str | None = None
    margin_error: float = 0.0
    age: str | None = None
    sex: str | None = None
    area: str | None = None

    def __post_init__(self) -> None:
        if self.criterion not in CRITERIA:
            raise InputError(f"criterion must be one of {', '.join(CRITERIA)}, not {self.criterion!r}")
        if not 0 < self.level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {self.level}")
        if not 50 <= self.draws <= 100_000:
            raise InputError(f"draws must lie between 50 and 100,000, not {self.draws}")
        if not 0 <= self.margin_error < 1:
            raise InputError(f"margin_error must be a share such as 0.005, not {self.margin_error}")
