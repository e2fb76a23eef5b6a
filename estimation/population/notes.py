"""What the estimate assumes and what should worry its user, in plain words."""

from __future__ import annotations

from collections.abc import Sequence

from estimation.correction.evidence import PairEvidence
from estimation.correction.table import Correction
from estimation.coverage.trimming import Trimming
from estimation.population.fitting import Fitted
from estimation.settings import PopulationSettings
from estimation.tables.counts import CountTable

MANY_MISSING = 0.05
MANY_DISAGREEING = 0.1
EXACT_MARGINS = (
    "the margins are taken as exact, so the total and any other sum that they fix has an interval of no "
    "width; set margins.error to their relative standard error if they are estimates"
)


def method(fitted: Fitted) -> str:
    words = [fitted.capture.method]
    if fitted.overcoverage is not None:
        trimmed = isinstance(fitted.overcoverage, Trimming)
        words.append(
            "after trimming suspect records" if trimmed else "less the over-coverage that checks show"
        )
    if fitted.dependence is not None:
        among = " among men" * (fitted.dependence.summary()["from"] == "sex_ratio")
        words.append(f"with an odds ratio of {fitted.dependence.ratio:.3g}{among}")
    return ", ".join(words)


def assumptions(fitted: Fitted, settings: PopulationSettings, adjusted: bool) -> tuple[str, ...]:
    table = fitted.table
    found = [
        "The registers describe one population at one time, and nobody is counted twice in a register "
        "beyond the duplicates that were found or estimated.",
        (fitted.dependence or fitted.capture).assumption,
    ]
    if fitted.survey is not None:
        found.append("The areas were sampled at random within their strata, with the weights given.")
    if fitted.overcoverage is not None:
        found.append(fitted.overcoverage.assumption)
    if adjusted:
        errors = {"together": settings.margin_error, "cell by cell": settings.margin_cell_error}
        stated = " and ".join(f"{100 * error:g}% {how}" for how, error in errors.items() if error)
        error = f"to within {stated} (one standard error)" if stated else "to the last person"
        found.append(f"The margins are right {error}.")
        found.append(
            "Records of people outside the population are spread evenly, but for what the margins show."
        )
    elif fitted.overcoverage is None:
        found.append("Every record is of a person in the population: nobody has left, died or been made up.")
    if table.covariates:
        found.append("People whose covariates are missing are like others who are on the same registers.")
    return tuple(found)


def covariate_warnings(correction: Correction) -> list[str]:
    persons, found = correction.strata.linked.sum(), []
    for name, covariate in correction.strata.covariates.items():
        if covariate.missing > MANY_MISSING * persons:
            found.append(
                f"{covariate.missing / persons:.0%} of the people seen have no usable {name}; they were "
                "spread over its categories like others on the same registers, and the strata are wrong if "
                "they are unlike them"
            )
        if dropped := covariate.dissolved:
            largest = sorted(dropped, key=lambda label: -dropped[label])[:3]
            found.append(
                f"{len(dropped):,} categories of {name}, such as {', '.join(map(repr, largest))}, have no "
                "row: other records contradict them, or the margins lack them. They count as missing in the "
                f"records of {sum(dropped.values()):,} people"
            )
        if covariate.disagreeing > MANY_DISAGREEING * persons:
            found.append(
                f"the records of {covariate.disagreeing / persons:.0%} of the people seen disagree on "
                f"{name}; check that the registers code it alike and for the same date"
            )
    return found


def overlap_warnings(table: CountTable, pairs: Sequence[PairEvidence]) -> list[str]:
    """Where the histories could not be made to agree with a pair's own estimate of its overlap."""
    found = []
    for pair in pairs:
        overlap = table.counts[:, table.on(pair.left, pair.right)].sum()
        if pair.is_linked and abs(overlap - pair.N11) > max(3 * pair.N11_se, 0.002 * pair.N11, 2):
            found.append(
                f"all registers together put {overlap:,.0f} people on both {pair.left} and {pair.right}, "
                f"but the pair's own {pair.source} says {pair.N11:,.0f} ± {pair.N11_se:,.0f}; the table uses "
                "the former"
            )
    return found


def extrapolation_warnings(estimate: float, table: CountTable) -> list[str]:
    unseen = estimate - table.observed
    if unseen <= table.observed:
        return []
    share = unseen / (unseen + table.observed)
    return [
        f"{share:.0%} of the estimate is people on no register, so it depends heavily on the assumption "
        "about dependence between the registers"
    ]
