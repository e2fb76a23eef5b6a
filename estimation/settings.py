"""What a user can set about the population estimate."""

from __future__ import annotations

from dataclasses import asdict, dataclass

from estimation.errors import InputError

CRITERIA = ("aic", "bic", "g2df")
METHODS = ("loglinear", "chao", "poisson", "darroch", "gamma", "latent-class", "graph-average", "logistic")
WITH_TERMS = METHODS[:5]
EFFECTIVE_DRAWS = 4_000
GRAPH_LISTS = 5  # Six lists have 18,154 decomposable graphs.


def check_lists(method: str, lists: int) -> None:
    if lists < 3 and method not in ("loglinear", "logistic"):
        raise InputError(f"{method} needs three lists or more: two cannot show how people or lists differ")
    if lists > GRAPH_LISTS and method == "graph-average":
        raise InputError(f"{method} takes at most {GRAPH_LISTS} lists, not {lists}")


@dataclass(frozen=True, kw_only=True)
class PopulationPriors:
    """What the registers cannot tell about the estimate's error. docs/population.md gives the reasons.

    steepness: the power of a stratum's relative rate of weak links that gives its rate of missed matches.
    placement: the relative standard error of a stratum's or a history's share of the linkage errors.
    pair_correlation: the correlation between the errors of different pairs' overlaps.
    unnoticed: the share of matches that a linker can lose without knowing it.
    disputed: the standard error of a category's log-odds of being the true one, where records disagree.
    missing: the relative standard error of a category's share of the people who have no value.
    overcoverage: how much the over-coverage that no margin shows varies, as a share of what margins show.
    category: the standard deviation of a small category's effect on the log-odds of being missed by the count
        in a survey, or of not belonging in checks.
    place: the least relative standard deviation of the number missed between places with few sampled areas.
    """

    steepness: float = 1.5
    placement: float = 0.4
    pair_correlation: float = 0.5
    unnoticed: float = 0.001
    disputed: float = 0.3
    missing: float = 0.15
    overcoverage: float = 0.45
    category: float = 0.7
    place: float = 0.25

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            most = 1 if name in ("pair_correlation", "unnoticed") else 10
            if not 0 <= value <= most:
                raise InputError(f"priors.{name} must lie between 0 and {most}, not {value}")


@dataclass(frozen=True, kw_only=True)
class OddsRatio:
    """The dependence between two registers. Give one of the first four.

    value: an assumed odds ratio. between: a range, read as an interval at the study's level.
    total, sex_ratio: an outside figure that fixes the odds ratio: the population, or the men to each woman.
    error: the relative standard error of that figure.
    """

    value: float | None = None
    between: tuple[float, float] | None = None
    total: float | None = None
    sex_ratio: float | None = None
    error: float = 0.0

    def __post_init__(self) -> None:
        if sum(each is not None for each in (self.value, self.between, self.total, self.sex_ratio)) != 1:
            raise InputError("odds_ratio takes one of a number, a range, a total and a sex_ratio")
        if self.between is not None and not (len(self.between) == 2 and self.between[0] <= self.between[1]):
            raise InputError("a range of odds ratios is the least and the greatest, such as [1, 2]")
        for ratio in self.between or (() if self.value is None else (self.value,)):
            if not 1e-6 <= ratio <= 1e6:
                raise InputError(f"an odds ratio must lie between 1e-6 and 1e6, not {ratio:g}")
        if self.total is not None and not 0 < self.total < 1e15:
            raise InputError(f"odds_ratio.total must be a number of people, not {self.total:g}")
        if self.sex_ratio is not None and not 0.05 <= self.sex_ratio <= 20:
            raise InputError(
                f"odds_ratio.sex_ratio is men to one woman, such as 1.02, not {self.sex_ratio:g}"
            )
        if not 0 <= self.error < 1 or (self.error and self.total is None and self.sex_ratio is None):
            raise InputError("odds_ratio.error must be a share such as 0.005, beside a total or a sex_ratio")


@dataclass(frozen=True, kw_only=True)
class PopulationSettings:
    """Settings of `estimate_population`.

    method: the estimator, as in the study file. The log-linear ones can take a `model`.
    model: a log-linear model such as "cis:age,prd:age,age:sex", or "saturated", or "union" (the people seen,
        with nobody added); None chooses one.
    effective_draws: how many the latent-class chains run to. max_unseen: the end of graph-average's grid.
    criterion: what the choice of model minimises, "aic", "bic" or "g2df".
    level: the confidence level of every interval.
    draws: the number of simulated errors behind the intervals; large tables get fewer.
    offset: the register whose own counts are adjusted to the margins; None adjusts the fitted table.
    margin_model: the margins to fit, such as "age:sex,region", each summed from a given margin table that
        holds its factors; "total" fits the total alone, and None fits every table as given.
    margin_error, margin_cell_error: the relative standard errors of the margins' counts: one that all their
        cells share, and one of each cell by itself. Two zeros take them as exact.
    odds_ratio: the dependence between two registers; None takes them as independent within strata.
    age, sex, area: the covariates that play these parts in the evaluation. None takes the covariate named
        "age", the one named "sex", and as the area the remaining covariate with the most categories.
    priors: the allowances for what the registers cannot tell.
    """

    method: str = "loglinear"
    model: str | None = None
    effective_draws: int = EFFECTIVE_DRAWS
    max_unseen: float | None = None
    criterion: str = "aic"
    level: float = 0.95
    draws: int = 1000
    offset: str | None = None
    margin_model: str | None = None
    margin_error: float = 0.0
    margin_cell_error: float = 0.0
    odds_ratio: OddsRatio | None = None
    age: str | None = None
    sex: str | None = None
    area: str | None = None
    priors: PopulationPriors = PopulationPriors()

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {self.method!r}")
        if self.model is not None and self.method not in WITH_TERMS:
            raise InputError(f"the method {self.method} takes no terms of a model")
        if not 100 <= self.effective_draws <= 100_000:
            raise InputError(f"effective_draws must lie between 100 and 100,000, not {self.effective_draws}")
        if self.max_unseen is not None and not 10 <= self.max_unseen <= 1e15:
            raise InputError(f"max_unseen must lie between 10 and 1e15, not {self.max_unseen:g}")
        if self.criterion not in CRITERIA:
            raise InputError(f"criterion must be one of {', '.join(CRITERIA)}, not {self.criterion!r}")
        if not 0 < self.level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {self.level}")
        if not 50 <= self.draws <= 100_000:
            raise InputError(f"draws must lie between 50 and 100,000, not {self.draws}")
        for name in ("margin_error", "margin_cell_error"):
            if not 0 <= (error := getattr(self, name)) < 1:
                raise InputError(f"{name} must be a share such as 0.005, not {error}")


def check_design(settings: PopulationSettings, registers: int, survey: str | None) -> None:
    """Refuse settings that a survey, or an odds ratio, would leave without a meaning."""
    is_union = (settings.model or "").strip().casefold() == "union"
    if settings.odds_ratio is not None:
        if registers > 2:
            raise InputError(
                "model.odds_ratio is for two registers; with more, model.terms says how they depend"
            )
        if is_union or settings.method not in ("loglinear", "logistic"):
            raise InputError("model.odds_ratio needs the method loglinear or logistic, and not the union")
    if survey is None:
        return
    if is_union or (registers == 2 and (settings.model is not None or settings.method != "loglinear")):
        raise InputError(
            "survey.method chooses how a survey is used. model.terms and model.method apply within its areas "
            "if there is a third register, and cannot be the union"
        )
    if settings.offset == survey:
        raise InputError(f"margins.offset cannot be {survey}, which covers the sampled areas only")
