"""A paragraph of methods for one run, to paste into a paper."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pipelines.assessment.words import SOURCES, counted, limits, link_errors, series

Entry = Mapping[str, Any]

_LINKERS = {
    "one_to_one": "a Fellegi–Sunter model with a one-to-one constraint",
    "classic": "the classic Fellegi–Sunter model, which takes the fields as independent",
}
_CRITERIA = {"aic": "AIC", "bic": "BIC", "g2df": "G² per degree of freedom"}
_MOST_PAIRS = 3  # that are described one by one


def describe_methods(summary: Entry) -> str:
    """The `methods` of result.json from its other entries."""
    registers = summary["registers"]
    named = series(f"{each['name']} ({counted(each['rows'], 'record')})" for each in registers)
    if "population" in summary:
        done = "estimated the size of the population from the registers"
    else:
        done = "linked the registers" if summary["pairs"] else "deduplicated the register"
    sentences = [f"We {done} {named} with popsize {summary['version']}.", *_duplicates(summary)]
    if summary["pairs"]:
        sentences += _linkage(summary)
    if "population" in summary:
        sentences += _estimation(summary["population"], summary)
    return " ".join(sentences)


def _duplicates(summary: Entry) -> Iterator[str]:
    ways: dict[str, list[str]] = {}
    for each in summary["registers"]:
        spec = summary["study"]["registers"][each["name"]]
        spec = spec if isinstance(spec, Mapping) else {}  # a path or a frame may stand for the table
        is_searched = spec.get("deduplicate") is not False and each["duplicates"] is not None
        if spec.get("person"):
            way = "Records of one person in {} were identified by a person number"
            way += " and by comparing their fields." if is_searched else "."
        elif is_searched:
            way = "Duplicates were sought within {}."
        else:
            way = "Every record in {} was taken to be a different person."
        ways.setdefault(way, []).append(each["name"])
    for way, names in ways.items():
        yield way.format("each register" if len(names) == len(summary["registers"]) > 1 else series(names))
    reduced = [each for each in summary["registers"] if each["rows"] - each["people"] >= 0.5]
    if not reduced:
        if any("sought" in way for way in ways):
            yield "No duplicates were found."
        return
    removed, undetected = (
        sum(each["removed"] for each in reduced),
        sum(each["records"] - each["people"] for each in reduced),
    )
    more = f" and subtracted an estimated {undetected:,.0f} that went undetected" * (undetected >= 0.5)
    left = series(f"{counted(each['people'], 'person', 'people')} in {each['name']}" for each in reduced)
    yield f"We removed {counted(removed, 'duplicate')}{more}, which left {left}."


def _linkage(summary: Entry) -> Iterator[str]:
    pairs, settings = [pair for pair in summary["pairs"] if pair["n11"]], summary["settings"]["linkage"]
    ways: dict[str, list[Entry]] = {}
    for pair in pairs:
        method, fields = pair["diagnostics"].get("method", settings["method"]), series(pair["fields"])
        if method == "exact":
            way = f"linked on exact agreement of {fields}"
        else:
            saved = summary["study"].get("linkage", {}).get("models", {})
            is_saved = {f"{pair['left']}:{pair['right']}", f"{pair['right']}:{pair['left']}"} & set(saved)
            way = (
                f"linked on {fields} by {_LINKERS[method]}, "
                f"{'with weights from an earlier fit' if is_saved else 'fitted without training data'}, at a "
                f"match probability of {settings['threshold']:g} or more"
            )
        ways.setdefault(way, []).append(pair)
    several = len(summary["pairs"]) > 1
    for way, alike in ways.items():
        if len(alike) == len(summary["pairs"]):
            yield f"{'Each pair of registers was' if several else 'The registers were'} {way}."
        else:
            yield f"The pair{'s' * (len(alike) > 1)} {_names(alike)} {'were' if alike[1:] else 'was'} {way}."
    if unlinked := [pair for pair in summary["pairs"] if not pair["n11"]]:
        yield f"There were no direct links for {_names(unlinked)}."
    if len(pairs) > _MOST_PAIRS:
        totals = {key: sum(pair[key] for pair in pairs) for key in ("n11", "m11", "N11")}
        yield f"In all there were {_errors(totals)}."
    else:
        for pair in pairs:
            start = f"For {_names([pair])} there were" if several else "This gave"
            interval = limits(pair["N11_lower"], pair["N11_upper"])
            yield f"{start} {_errors(pair)}, for an overlap of {pair['N11']:,.0f} (95% interval {interval})."
    yield from _audits(pairs)


def _names(pairs: Sequence[Entry]) -> str:
    return series(f"{pair['left']}–{pair['right']}" for pair in pairs)


def _errors(pair: Entry) -> str:
    false, missed = link_errors(pair)
    if max(false, missed) < 0.5:
        return f"{counted(pair['n11'], 'link')}, with no false link or missed match expected"
    errors = f"{counted(false, 'false link')} and {counted(missed, 'missed match', 'missed matches')}"
    return f"{counted(pair['n11'], 'link')}, with an estimated {errors}"


def _audits(pairs: Sequence[Entry]) -> Iterator[str]:
    audited = [pair for pair in pairs if pair["source"] == "audit"]
    for pair in audited:
        audit, which = pair.get("audit", {}), f" for {_names([pair])}" * (len(pairs) > 1)
        if "identifier" in audit:
            basis = f"the {audit['decided']:,} records of {audit['register']} that have {audit['identifier']}"
        elif "decided" in audit:
            basis = f"a review of {audit['decided']:,} sampled records of {audit['register']}"
            basis += ", combined with the linkage model" * (audit["method"] == "combined")
        else:
            basis = "an audit"
        yield f"The linkage errors{which} were estimated from {basis}."
    if len(audited) < len(pairs):
        which = " of the other pairs" * bool(audited)
        yield f"The linkage errors{which} were estimated from the data alone, without clerical review."


def _estimation(population: Entry, summary: Entry) -> Iterator[str]:
    settings = summary["settings"]["population"]
    method = population["method"].replace(
        "asymmetric corrected Petersen",
        "dual-system (Petersen) estimator, corrected for linkage error (de Wolf, van der Laan and Zult 2019)",
    )
    article = "" if "survey" in population or method.startswith("Bayesian") else "the "
    yield f"To estimate the total we used {article}{method}."
    if population["covariates"]:
        yield f"The counts were stratified by {series(population['covariates'])}."
    is_chosen = settings["method"] == "loglinear" and settings["model"] is None and "survey" not in population
    if is_chosen and method.startswith("log-linear"):
        yield f"The model was chosen by {_CRITERIA[settings['criterion']]}."
    if adjustment := population.get("adjustment"):
        own = adjustment["offset"] in [each["name"] for each in summary["registers"]]
        yield (
            f"The {'counts of ' + adjustment['offset'] if own else 'estimates'} were fitted to the margins "
            f"{adjustment['model']} by iterative proportional fitting (Yildiz and Smith 2015)."
        )
    total = f"The estimate was {population['estimate']:,.0f} people"
    if population["upper"] is not None and population["upper"] - population["lower"] < 1:
        yield f"{total}, with no variance under these assumptions."
    else:
        interval = limits(population["lower"], population["upper"])
        yield f"{total} ({100 * population['level']:g}% interval {interval})."
        if sources := [SOURCES[key] for key, part in population["shares"].items() if (part or 0) > 1e-6]:
            yield f"The interval allows for {series(sources)}."
    yield "We assumed the following."
    yield from population["assumptions"]
