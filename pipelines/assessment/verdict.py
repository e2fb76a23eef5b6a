"""Whether a run's number can be quoted, why, and what to do next. docs/report.md gives the rules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pipelines.assessment import ranking
from pipelines.assessment.words import SOURCES, counted, link_errors, series, share

Entry = Mapping[str, Any]

GRADES = UNRELIABLE, PROVISIONAL, ROUGH, USABLE = "unreliable", "provisional", "rough", "usable"
FOLDER = "RUN_FOLDER"  # stands for the folder in a command, since the results must not depend on its place

_MANY_ERRORS = 0.03  # false links and missed matches, as a share of the overlap
_FEW_REVIEWS = 100
_COMPARE = "Compare the other models and estimators in the report."
_WIDE = 0.2  # the distance of a limit from the estimate, as a share of it


@dataclass(frozen=True)
class _Finding:
    """`reason` goes into the headline. `steps` are what to do about it."""

    topic: str
    text: str
    grade: str = USABLE
    reason: str = ""
    steps: Sequence[str] = ()


def judge(summary: Entry, if_dependent: float | None = None) -> dict[str, Any]:
    """The `verdict` of result.json from its other entries.

    if_dependent: with two registers, the total before margins at an odds ratio of 2.
    """
    population = summary.get("population")
    found = [_checks(summary), _linkage(summary), _duplicates(summary)]
    if population:
        found += [_interval(summary), _assumptions(summary, if_dependent)]
    findings = [finding for finding in found if finding]
    gravest = sorted(findings, key=lambda finding: GRADES.index(finding.grade))
    grade = gravest[0].grade if gravest else USABLE
    steps = [step for finding in gravest for step in finding.steps]
    if grade == UNRELIABLE:
        headline = gravest[0].reason
    elif grade == USABLE:
        headline = f"Usable: {_condition(summary)}"
        if count := len(ranking.by_rank(summary["warnings"])[ranking.WARNING]):
            headline += f". Read the {'warning' if count == 1 else f'{count} warnings'} first"
    else:
        headline = f"{grade.capitalize()}: {series(finding.reason for finding in gravest if finding.reason)}"
    texts = {finding.topic: finding.text for finding in findings if finding.text}
    return {"grade": grade, "headline": f"{headline}.", "findings": texts, "next": steps}


def _warned(summary: Entry, phrases: Sequence[str]) -> bool:
    return any(ranking.says(warning, phrases) for warning in summary["warnings"])


def _outside_total(population: Entry) -> str:
    """What fixes the total, if the registers do not."""
    if "adjustment" in population:
        return "the margins"
    return "the outside figure" if population.get("dependence", {}).get("from") == "total" else ""


def _condition(summary: Entry) -> str:
    if not (population := summary.get("population")):
        return "no check found a serious fault"
    if outside := _outside_total(population):
        return f"the total is that of {outside}, and is no better than its source"
    if "dependence" in population:
        return "quote it with its interval and the dependence that the study assumes"
    if len(summary["registers"]) == 2:
        return "quote it with its interval, and say that it assumes independent registers"
    return "quote it with its interval and the assumptions of its model"


def _checks(summary: Entry) -> _Finding | None:
    serious = ranking.by_rank(summary["warnings"])[ranking.SERIOUS]
    mendable = [warning for warning in serious if not ranking.says(warning, ranking.BAD_MODEL)]
    steps = [f"Deal with the serious warning{'s' * (len(serious) > 1)} below."] if mendable else []
    has_others = len(summary["registers"]) > 2 or summary.get("population", {}).get("covariates")
    if len(mendable) < len(serious) and has_others:
        steps.append(f"{_COMPARE} If they disagree, give their range.")
    if "population" not in summary:
        reason = "Do not use these results yet: a check failed"
    elif mendable:
        reason = "Do not quote this number yet: the truth may lie outside the interval"
    else:
        reason = "Do not quote this number alone: the model may be wrong by more than the interval shows"
    return _Finding("Checks", "", UNRELIABLE, reason, steps) if serious else None


def _error_rate(pair: Entry) -> float:
    return sum(link_errors(pair)) / max(pair["N11"], 1)


def _is_tested(pair: Entry) -> bool:
    """Whether an audit was large enough to count as a test of the model."""
    enough = min(_FEW_REVIEWS, min(pair["n1"], pair["n2"]) / 2)
    return pair["source"] == "audit" and pair.get("audit", {}).get("decided", enough) >= enough


def _linkage(summary: Entry) -> _Finding | None:
    if not (pairs := [pair for pair in summary["pairs"] if pair["n11"]]):
        return None
    untested = [pair for pair in pairs if not _is_tested(pair)]
    weak = [pair for pair in untested if _error_rate(pair) >= _MANY_ERRORS]
    pair = max(weak or pairs, key=_error_rate)
    false, missed = link_errors(pair)
    links, decided = counted(pair["n11"], "link"), pair.get("audit", {}).get("decided")
    is_exact = pair["diagnostics"].get("method") == "exact"
    if pair["source"] == "audit":
        text = f"By an audit{f' of {decided:,} records' if decided else ''}, "
    else:
        text = "If equal identifiers mean one person, " if is_exact else "By the linkage model, "
    if false < 0.5 and missed < 0.5:
        text += f"none of the {links} is false and no match was missed."
    else:
        text += f"{share(false / pair['n11'])} of the {links} are false and "
        text += f"{share(missed / max(pair['N11'], 1))} of the matches were missed"
        text += "; the total is corrected for both." if "population" in summary else "."
    text += " No audit has tested this." * (pair["source"] != "audit" and not is_exact)
    if len(pairs) > 1 and false + missed >= 0.5:
        which = " unaudited" * (bool(weak) and len(untested) < len(pairs))
        text = f"The weakest{which} pair is {pair['left']} and {pair['right']}. {text}"
    elif len(pairs) > 1:
        text = text.replace(links, counted(sum(each["n11"] for each in pairs), "link"))
    if not weak and not _warned(summary, ranking.NEEDS_AUDIT):
        return _Finding("Linkage", text)
    if is_exact:
        step = "Link on other fields too, such as names and a birth date."
        return _Finding("Linkage", text, PROVISIONAL, "the identifier misses too many matches", [step])
    more = " further" * (pair["source"] == "audit")
    step = f"Have a{more} sample of records reviewed by hand: popsize audit draw {FOLDER}"
    return _Finding(
        "Linkage", text, PROVISIONAL, f"the linkage needs a{' larger' if more else 'n'} audit", [step]
    )


def _duplicates(summary: Entry) -> _Finding | None:
    registers = summary["registers"]
    untold = [each["name"] for each in registers if each["duplicates"] is None]
    if untold and _warned(summary, ranking.UNTOLD_DUPLICATES):
        step = f"Say in the study whether a person can have several rows in {series(untold)}."
        return _Finding("Duplicates", "", PROVISIONAL, "duplicates may be counted as people", [step])
    removed, rows = (sum(each[key] for each in registers) for key in ("removed", "rows"))
    undetected = sum(each["records"] - each["people"] for each in registers)
    if removed + undetected < 0.001 * rows and summary["pairs"]:
        return None
    text = f"{removed:,} of the {rows:,} rows were found to repeat a person"
    if undetected >= 0.5:
        text += f", and an estimated {undetected:,.0f} more went undetected. Neither kind is counted"
    return _Finding("Duplicates", f"{text}.")


def duplicates_dominate(summary: Entry) -> bool:
    """Whether the numbers of people are less certain than the overlaps, which are all that audits test."""
    people = sum(((r["people_upper"] - r["people_lower"]) / r["people"]) ** 2 for r in summary["registers"])
    linked = [pair for pair in summary["pairs"] if pair["N11"]]
    return bool(people > sum(((p["N11_upper"] - p["N11_lower"]) / p["N11"]) ** 2 for p in linked))


def _interval(summary: Entry) -> _Finding:
    population = summary["population"]
    estimate, lower, upper = (population[key] for key in ("estimate", "lower", "upper"))
    if outside := _outside_total(population):
        key = "margins.error" if "adjustment" in population else "model.odds_ratio.error"
        is_exact = upper is not None and upper - lower < 1
        if is_exact:
            text = f"The total comes from {outside}, taken as exact, so its interval has no width."
        else:
            text = f"The total comes from {outside}, and its interval from the error that the study states."
        if "adjustment" in population:
            text += f" The registers alone give {population['steps'][-2]['estimate']:,.0f}."
        step = f"If that total is itself an estimate, set {key} to its relative standard error."
        return _Finding("Interval", text, steps=[step] * is_exact)
    if upper is None:
        text = "The data set no upper limit."
        return _Finding("Interval", text, ROUGH, "only the lower limit can be quoted")
    if upper - lower < 1:
        return _Finding("Interval", "It has no width: the model sees no room for error.")
    below, above = 1 - lower / estimate, upper / estimate - 1
    text = f"It runs from {share(below)} below the estimate to {share(above)} above it."
    source, part = max(population["shares"].items(), key=lambda item: item[1] or 0)
    steps = []
    if source == "linkage" and duplicates_dominate(summary):
        text += f" The largest source of variance is linkage error ({share(part)}), chiefly in duplicates."
        steps = ["To narrow the interval, link on more fields, or name a column of person numbers."]
    elif part:
        text += f" The largest source of variance is {SOURCES[source]} ({share(part)})."
    if max(below, above) > _WIDE:
        return _Finding(
            "Interval", text, ROUGH, "the interval is wide", ["Quote the interval, not one number.", *steps]
        )
    return _Finding("Interval", text, steps=steps if max(below, above) > _WIDE / 4 else ())


def _assumptions(summary: Entry, if_dependent: float | None) -> _Finding:
    """What no run can test: how the people on no register behave, and that every record belongs."""
    population, topic = summary["population"], "Assumed"
    total = next(step["estimate"] for step in reversed(population["steps"]) if step["step"] != "adjusted")
    unseen = max(1 - sum(row["count"] for row in population["histories"]) / total, 0)
    is_fixed, dependence = bool(_outside_total(population)), population.get("dependence")
    text = f"{share(unseen).capitalize()} of the {'unadjusted ' * ('adjustment' in population)}estimate is "
    text += "people on no register. "
    steps = []
    if population["model"] == "union":
        text = "Nobody is added for the people on no register."
    elif dependence:
        text += (
            f"Their number rests on an odds ratio of {dependence['odds_ratio']:.3g} between the registers."
        )
    elif len(summary["registers"]) == 2:
        text += "Their number assumes that the registers are independent, which two cannot test"
        if if_dependent is not None and if_dependent - total >= 0.5:
            text += f": at an odds ratio of 2 the estimate would be {if_dependent:,.0f}"
        text += "."
        if not is_fixed and unseen > 0 and population["upper"] and (if_dependent or 0) > population["upper"]:
            steps.append(
                "If people missed by one register are likelier to be missed by the other, add "
                f"{'a third register' if population['covariates'] else 'covariates or a third register'}, "
                "or set model.odds_ratio to a range."
            )
    else:
        text += "Their number assumes that they follow the pattern of those seen, which no count can test."
        has_none = "survey" in population or any(pair["source"] == "none" for pair in summary["pairs"])
        if not (is_fixed or has_none or _warned(summary, ranking.BAD_MODEL)):
            steps.append(_COMPARE)
    if "overcoverage" not in population and "adjustment" not in population:
        text += " Every record is taken to be of somebody in the population."
    if not is_fixed and _warned(summary, ranking.LOWER_BOUND):
        return _Finding(topic, text, ROUGH, "the method gives only a lower bound", steps)
    if not is_fixed and unseen > 0.5:
        return _Finding(topic, text, ROUGH, "most of the total is extrapolated", steps)
    return _Finding(topic, text, steps=steps)
