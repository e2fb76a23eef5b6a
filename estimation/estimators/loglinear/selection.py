"""Comparing log-linear models and choosing one.

The counts can weigh one interaction of lists against another, so within an assumption the models are
averaged. They can seldom tell dependent lists from people who differ, or one form of heterogeneity from
another, though these give different totals (Link 2003). So the assumptions are not averaged: the interval
spans each that the counts do not reject.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from estimation.errors import InputError, NoEstimateError
from estimation.estimators.loglinear.diagnostics import chi_square_tail, fit_of_histories, is_plain_misfit
from estimation.estimators.loglinear.fit import Fit, overdispersion, rests_on_noise
from estimation.estimators.loglinear.ranking import MAX_MODELS, Ranking, Weighted
from estimation.tables.counts import FEW_LISTS, CountTable
from estimation.tables.terms import Model, Term, neighbours, parse_model
from estimation.uncertainty.intervals import mixture_interval

PLAUSIBLE = 6.0  # a model this far behind has a twentieth of the weight
ALIKE, CHAO, DARROCH, FRAGILE = (
    "people alike",
    "Chao's lower bound",
    "Darroch's heterogeneity",
    "fragile models",
)
_FORMS = {CHAO: "chao", DARROCH: "darroch"}


@dataclass(frozen=True, eq=False)
class Choice:
    """The outcome of a comparison of models.

    fit: the chosen model. models: `model, estimate, se, deviance, df, deviance_per_df, aic, bic, parameters,
        note, weight, chosen`, best first. The note says why a model is fragile or has no estimate.
    rivals: the fits that carry nearly all of the weight, the chosen one first, with weights that sum to 1.
    spread: the lowest and highest estimate of the plausible models, those within 6 of the chosen one's AIC
        (or BIC, if that is the criterion).
    alternatives: after a search, the like rivals under each other assumption that the interval spans.
    """

    fit: Fit
    criterion: str
    models: pl.DataFrame
    rivals: Weighted
    spread: tuple[float, float]
    warnings: tuple[str, ...]
    alternatives: Mapping[str, Weighted] = field(default_factory=dict)

    @property
    def widened(self) -> bool:
        """Whether errors and limits go beyond the chosen model's own, for its rivals or its lack of fit."""
        return len(self.rivals) > 1 or overdispersion(self.fit) > 1 or bool(self.alternatives)

    @property
    def se(self) -> float:
        """The root mean square error about the chosen estimate, over the rivals."""
        return self.strata(())["se"][0]

    def interval(self, *, level: float = 0.95) -> tuple[float, float]:
        """The chosen model's limits, widened as in `strata`."""
        lower, upper = self.fit.interval(level=level)
        if not self.widened:
            return lower, upper
        total = self.strata((), level=level)
        return min(lower, total["lower"][0]), max(upper, total["upper"][0])

    def strata(self, by: Sequence[str] | None = None, *, level: float = 0.95) -> pl.DataFrame:
        """As `Fit.strata`, with limits widened to those of the rivals' mixture and of each alternative's.

        A model that fits badly enters with its variance multiplied by G²/df.
        """
        own = self.fit.strata(by, level=level)
        if not self.widened:
            return own
        lower, upper, se = _mixed(self.rivals, by, level)
        for name, rivals in self.alternatives.items():
            low, high, _ = _mixed(rivals, by, level)
            # Heterogeneity of any form gives at least Chao's bound, so Darroch's cannot lower the limit.
            lower, upper = lower if name == DARROCH else np.minimum(lower, low), np.maximum(upper, high)
        return own.with_columns(
            se=se,
            lower=np.minimum(lower, own["lower"].to_numpy()),
            upper=np.maximum(upper, own["upper"].to_numpy()),
        )

    def assumptions(self, *, level: float = 0.95) -> pl.DataFrame:
        """`assumption, model, estimate, lower, upper`: the best model and the mixture's limits for each."""
        own = {form: name for name, form in _FORMS.items()}.get(self.fit.model.heterogeneity, ALIKE)
        rows = [
            (name, str(rivals[0][0].model), rivals[0][0].estimate, *np.ravel(_mixed(rivals, (), level)[:2]))
            for name, rivals in {own: self.rivals, **self.alternatives}.items()
        ]
        frame = pl.DataFrame(rows, schema=["assumption", "model", "estimate", "lower", "upper"], orient="row")
        return frame.with_columns(pl.col("lower").clip(self.interval(level=level)[0]))


def _mixed(rivals: Weighted, by: Sequence[str] | None, level: float) -> tuple[np.ndarray, ...]:
    """By group, the limits of the weighted mixture, and its root mean square error about the first fit."""
    fits, weights = [fit for fit, _ in rivals], np.array([weight for _, weight in rivals])
    added = np.array([fit.parts(by)[1] for fit in fits])
    variances = np.array([fit.variances(by) * overdispersion(fit) for fit in fits])
    se = np.maximum(weights @ (variances + (added - added[0]) ** 2), variances[0]) ** 0.5
    return *mixture_interval(fits[0].parts(by)[0], added, variances, weights, level), se


@dataclass(frozen=True)
class LikelihoodRatio:
    """The test of a model against a larger one."""

    statistic: float
    df: int
    p_value: float


def likelihood_ratio_test(first: Fit, second: Fit) -> LikelihoodRatio:
    """The test of the smaller of two nested models against the larger."""
    small, large = sorted((first, second), key=lambda fit: fit.parameters)
    same_rows = small.table.gaps is not None and small.table.gaps is large.table.gaps
    if not same_rows and not np.array_equal(small.table.counts, large.table.counts):
        raise InputError("a likelihood-ratio test needs two fits to the same table")
    if not small.model.within(large.model) or small.parameters == large.parameters:
        raise InputError(f"neither of the models {small.model} and {large.model} lies inside the other")
    statistic, df = max(small.deviance - large.deviance, 0.0), large.parameters - small.parameters
    return LikelihoodRatio(statistic, df, chi_square_tail(statistic, df))


def compare_models(
    table: CountTable,
    models: Iterable[str | Model],
    *,
    criterion: str = "aic",
    allow_fragile: bool = False,
    small_sample: bool = False,
) -> Choice:
    """Rank the given models by "aic", "bic" or "g2df" and choose the best that is not fragile."""
    ranking = Ranking(table, criterion, allow_fragile)
    for model in models:
        ranking.add(parse_model(model, table.lists, tuple(table.covariates)))
    if not ranking.rows:
        raise InputError("there are no models to compare")
    return _choice(ranking, small_sample)


def choose_model(
    table: CountTable,
    *,
    criterion: str = "aic",
    base: str | Model | None = None,
    allow_fragile: bool = False,
    small_sample: bool = False,
) -> Choice:
    """Search the models that hold `base`, by adding or dropping the best term at each step.

    With three lists or more, the search is repeated under Chao's and under Darroch's heterogeneity, and the
    interval spans all three. The estimate takes people to be alike unless the counts reject that.

    base: by default the lists' main effects and the full interaction of the covariates, which leaves each
        stratum's size free. Up to four lists without covariates, every model is tried.
    small_sample: correct the estimates of the chosen model and its rivals; the ranking is uncorrected.
    """
    base = parse_model(free_strata(table) if base is None else base, table.lists, tuple(table.covariates))
    first = Ranking(table, criterion, allow_fragile)
    first.add(base)
    exhaustive = len(table.counts) == 1 and len(table.lists) <= 4
    first.search(lambda model: _steps(table, model, base, list(table.sizes)), exhaustive=exhaustive)
    rankings = {ALIKE: first}
    if len(table.lists) > 2 and not base.heterogeneity and first.eligible():
        rankings |= {name: _with_heterogeneity(first, base, form) for name, form in _FORMS.items()}

    best = {name: each.sound()[0] for name, each in rankings.items() if each.sound()}
    scores = {
        name: rankings[name].evidence(model)
        for name, model in best.items()
        if not _fails(rankings[name].fit(model))
    }
    plausible = [name for name, score in scores.items() if score <= min(scores.values()) + PLAUSIBLE]
    # A fragile model of people alike may be what fits, so heterogeneity has to beat those too.
    rejected = ALIKE in scores and min(map(first.evidence, first.fitted())) > min(scores.values()) + PLAUSIBLE
    chosen = min(plausible, key=lambda name: round(scores[name], 4)) if rejected else ALIKE
    choice = _choice(rankings[chosen], small_sample)
    if rejected:
        choice = replace(
            choice, models=pl.concat([choice.models, first.frame().with_columns(weight=0.0, chosen=False)])
        )
    if CHAO in plausible and DARROCH in best:  # A lower bound gives no upper limit, however well it fits.
        plausible.append(DARROCH)
    alternatives = {
        name: each.rivals(each.sound(), small_sample)
        for name, each in rankings.items()
        if name != chosen and name in (ALIKE, *plausible)
    }
    alternatives[FRAGILE] = _passed_over(rankings.values(), rankings[chosen])
    choice = replace(choice, alternatives={name: rivals for name, rivals in alternatives.items() if rivals})
    return replace(choice, warnings=(*choice.warnings, *_doubts_of_search(choice, first)))


def free_strata(table: CountTable) -> Model:
    """Independent lists that cover every stratum alike, and a free size for each stratum."""
    return Model((*((name,) for name in table.lists), tuple(table.covariates)))


def _steps(table: CountTable, model: Model, base: Model, factors: Sequence[str]) -> Iterator[Model]:
    """The neighbours that differ in a term of these factors. Beyond ten lists each fit is too slow."""
    varying = {factor for factor in factors if table.sizes[factor] > 1}
    if len(table.lists) <= FEW_LISTS:
        for other in neighbours(model, base, table.lists, list(table.sizes)):
            changed = set().union(*other.terms ^ model.terms)
            if changed <= varying and _is_seen(table, other.terms - model.terms):
                yield other


def _is_seen(table: CountTable, terms: Iterable[Term]) -> bool:
    """Not so for a list with a covariate that it alone holds, which only an assumption could estimate."""
    return table.gaps is None or all(
        table.gaps.shows(
            table.history(*term.intersection(table.lists)),
            [place for place, name in enumerate(table.covariates) if name in term],
        )
        for term in terms
    )


def _with_heterogeneity(alike: Ranking, base: Model, form: str) -> Ranking:
    """Search the interactions of lists anew, from the best model with them and without."""
    table, best = alike.table, alike.eligible()[0]
    apart = [term for term in best.terms if len(term.intersection(table.lists)) < 2 or term in base.terms]
    ranking = Ranking(table, alike.criterion, alike.allow_fragile)
    for start in dict.fromkeys([Model.of(apart, list(table.sizes)), best]):
        ranking.add(replace(start, heterogeneity=form), searched=True)
    ranking.search(lambda model: _steps(table, model, base, table.lists))
    return ranking


def _fails(fit: Fit) -> bool:
    """Heterogeneity that plainly does not explain the histories is rejected, however poor its rivals are."""
    return bool(fit.model.heterogeneity) and is_plain_misfit(
        *fit_of_histories(fit.table, fit.model, fit.fitted)
    )


def _passed_over(rankings: Iterable[Ranking], winner: Ranking) -> Weighted:
    """The fragile models that fit better than the chosen one, unless linkage error may be all they fit."""
    bar, pool = winner.evidence(winner.eligible()[0]), Ranking(winner.table, winner.criterion, True)
    for ranking in rankings:
        for model in set(ranking.fitted()) - set(ranking.sound()) - {winner.eligible()[0]}:
            if ranking.evidence(model) < bar - 1e-6:
                fit = ranking.fit(model)
                if fit.unseen.any() and not rests_on_noise(fit) and not _fails(fit):
                    pool.rows[model] = ranking.rows[model]
    return pool.rivals(sorted(pool.rows, key=lambda model: (round(pool.evidence(model), 6), str(model))))


def _choice(ranking: Ranking, small_sample: bool) -> Choice:
    table, rows, eligible = ranking.table, ranking.rows, ranking.eligible()
    if not eligible:
        first = next(iter(rows.values()))
        raise NoEstimateError(f"no model gives an estimate. Model {first['model']} {first['note']}")
    rivals, score, best = (
        ranking.rivals(eligible, small_sample),
        ranking.evidence(eligible[0]),
        ranking.ranked()[0],
    )
    plausible = [
        rows[model]["estimate"] for model in eligible if ranking.evidence(model) <= score + PLAUSIBLE
    ]
    spread, chosen, warnings = (
        (min(plausible), max(plausible)),
        rows[eligible[0]],
        list(rivals[0][0].warnings),
    )
    if score - ranking.evidence(best) > 2 and rows[best]["note"]:
        warnings.append(
            f"model {best} fits better and gives {rows[best]['estimate']:,.0f}, but was passed over because "
            f"{rows[best]['note']}"
        )
    gap = max(abs(limit - chosen["estimate"]) for limit in spread)
    if gap > 2 * chosen["se"] and gap > 0.001 * chosen["estimate"]:
        warnings.append(
            f"the plausible models disagree: estimates run from {spread[0]:,.0f} to {spread[1]:,.0f}"
        )
    empty = np.mean(table.counts.sum(axis=0)[1:] == 0)
    if len(table.lists) >= 5 and empty > 0.5 and ranking.criterion != "bic" and len(rows) > 1:
        warnings.append(
            f"{empty:.0%} of the capture histories are empty; on such tables the criterion bic gives a "
            "more reliable estimate"
        )
    if ranking.unfinished:
        warnings.append(f"the search stopped at its limit of {MAX_MODELS:,} models")
    return Choice(rivals[0][0], ranking.criterion, ranking.frame(), rivals, spread, tuple(warnings))


def _doubts_of_search(choice: Choice, first: Ranking) -> Iterator[str]:
    fit, lists = choice.fit, choice.fit.table.lists
    if len(lists) > FEW_LISTS:
        yield f"with more than {FEW_LISTS} lists no interactions are searched; name any in a model"
    if len(lists) > 2 and sum(term <= set(lists) for term in fit.model.terms) == 2 ** len(lists) - 1:
        yield (
            f"the chosen model {fit.model} is saturated in the lists: it fits any counts, so its fit is no "
            "evidence for it. Lists that all depend on each other are a sign that people differ in how "
            "easily they are found, and then the estimate may be far off"
        )
    if others := [rivals[0][0] for name, rivals in choice.alternatives.items() if name != ALIKE]:
        highest = max(others, key=lambda other: other.estimate)
        if highest.estimate > _mixed(choice.rivals, (), 0.95)[1][0] and not any(
            f"model {highest.model} fits" in warning for warning in choice.warnings
        ):
            yield (
                f"the counts cannot rule out model {highest.model}, which gives {highest.estimate:,.0f}, "
                "so the interval reaches far above the estimate"
            )
    if fit.model.heterogeneity and ALIKE in choice.alternatives:
        yield (
            "people differ in how easily they are found: the best model that takes them as alike fits much "
            f"worse, and gives {first.rows[first.eligible()[0]]['estimate']:,.0f}"
        )
