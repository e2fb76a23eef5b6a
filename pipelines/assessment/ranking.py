"""Warnings in the order of what they mean for the estimate, each said once.

Warnings are sentences, in stored runs too, so a phrase identifies each kind. One that is not listed here is
an ordinary warning. A test checks that every phrase is still in the source.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from os.path import commonprefix

SERIOUS, WARNING, NOTE, IN_VERDICT = RANKS = "serious", "warning", "note", "in the verdict"

# The truth may lie outside the interval, and the warning itself says what to mend.
_BAD_INPUT = (
    "have the same content",
    "If it numbers households",
    "that these results do not use",
    "run the study again to take them off",
    "check that they describe the same population",
    "too few to trust the interval",
    "never levels off",
    "Below 1 is unusual",
    "the chains have not mixed",
    "the grid's end matters",
)
# The same, for a fault of the linkage model. An audit replaces that model's figures.
BAD_LINKAGE = ("EM did not converge", "classic EM")
# The same, for a fault of the model of capture.
BAD_MODEL = (
    "is fragile, because",
    "small counts make the estimate too high",
    "which no mix of people gives",
    "the model fits badly",
    "is saturated in the lists",
    "may lie far above the interval",
    "so not all of them are",
)
NEEDS_AUDIT = ("so the interval is widened to", "audit the links")
UNTOLD_DUPLICATES = ("cannot tell repeats from namesakes",)
LOWER_BOUND = ("leaves out everybody who is on no register", "Chao's estimate is a lower bound")
_MUCH_INFERRED = ("of the overlap is inferred by the model",)
OUTDATED_BY_AUDIT = (*BAD_LINKAGE, *NEEDS_AUDIT, *_MUCH_INFERRED)

# Earlier rows come first. None stands for every warning that no row lists.
ORDER: tuple[tuple[str, tuple[str, ...] | None], ...] = (
    (SERIOUS, (*_BAD_INPUT, *BAD_LINKAGE, *BAD_MODEL)),
    (WARNING, (*LOWER_BOUND, "the answers contradict the model", *NEEDS_AUDIT, *UNTOLD_DUPLICATES)),
    (WARNING, ("the plausible models disagree", "fits better and gives", "the counts cannot rule out model")),
    (WARNING, ("hardly overlap", "was never seen in a match", "differs in most matches")),
    (WARNING, None),
    (
        NOTE,
        (
            "never present in both records of a match",
            "look like a placeholder",
            "dates fall on very common days",
            "to fill that one's gaps",
            "counts that add up to",
            "were summed to",
            "was scaled to agree",
            "so the comparison with it leaves these out",
        ),
    ),
    (
        IN_VERDICT,
        (*_MUCH_INFERRED, "of the estimate is people on no register", "taken as exact, so the total"),
    ),
)

_SUBJECT = re.compile(r"([^:]{1,80}): (.+)", re.DOTALL)
_NUMBER = re.compile(r"\d[\d,.]*")
_FEW_WORDS = 6


def says(warning: str, phrases: Iterable[str]) -> bool:
    return any(phrase in warning for phrase in phrases)


def _place(warning: str) -> int:
    listed = (place for place, (_, phrases) in enumerate(ORDER) if says(warning, phrases or ()))
    return next(listed, ORDER.index((WARNING, None)))


def ranked(warnings: Iterable[str]) -> list[str]:
    """The distinct warnings, the gravest first."""
    return sorted(dict.fromkeys(warnings), key=_place)


def by_rank(warnings: Iterable[str]) -> dict[str, list[str]]:
    """The warnings to show under each of RANKS. Those that say one thing of several subjects become one."""
    kinds: dict[str, list[str]] = {}
    for warning in ranked(warnings):
        parts = _SUBJECT.fullmatch(warning)
        kinds.setdefault(_NUMBER.sub("#", parts[2]) if parts else warning, []).append(warning)
    shown: dict[str, list[str]] = {rank: [] for rank in RANKS}
    for alike in kinds.values():
        shown[ORDER[_place(alike[0])][0]] += _as_one(alike)
    return shown


def _as_one(alike: Sequence[str]) -> Sequence[str]:
    if len(alike) == 1 or not all(map(_SUBJECT.fullmatch, alike)):
        return alike
    subjects, _, texts = zip(*(warning.partition(": ") for warning in alike), strict=True)
    if len(set(texts)) == 1:
        return [f"{', '.join(subjects)}: {texts[0]}"]
    words = [text.split() for text in texts]
    start, end = (len(commonprefix([own[::step] for own in words])) for step in (1, -1))
    figures = [own[start : len(own) - end] for own in words]
    if max(map(len, figures)) > _FEW_WORDS:
        return alike
    others = (f"{subject} ({' '.join(own)})" for subject, own in zip(subjects[1:], figures[1:], strict=True))
    return [f"{alike[0]}. Likewise {', '.join(others)}"]
