"""What the linker believes before it sees the registers, and why."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from linkage.comparing.comparators.strings import LEVELS

# The odds of a near and of a different value against an equal one, in a match with no other error. They are
# the centres of wide priors, of the order seen in linked censuses and administrative registers.
ERROR_ODDS = {
    "event_date": (0.3, 0.1),
    "event_year": (0.3, 0.01),
    "day": (0.018, 0.003),
    "month": (0.018, 0.003),
    "year": (0.018, 0.003),
    "given_name": (0.08, 0.015),
    "family_name": (0.06, 0.025),
    "sex": (0.005, 0.005),
    "postcode": (0.04, 0.1),
    "address": (0.12, 0.12),
    "coordinates": (1.0, 0.15),
    "identifier": (0.02, 0.02),
    "text": (0.08, 0.08),
    "category": (0.05, 0.05),
    "number": (0.05, 0.05),
}
# By role: what a near and a different parent add to the log odds of a near and a different value. A new
# postcode means a new address.
IN_CONTEXT = {
    "event": ((0.0, 0.0), (0.5, 1.0)),
    "place": ((0.0, 0.0), (1.0, 3.0)),
    "other": ((0.0, 0.0), (0.0, 1.5)),
}
# The spreads of those by style, times `clustering_spread`. Slips in dates are much the same everywhere.
CONTEXT_SPREADS = {"date": 0.45, "name": 1.0, "other": 1.5}
_LEVELS = {level.replace(" ", "_"): level for level in LEVELS}


@dataclass(frozen=True, kw_only=True)
class Priors:
    """What the model believes before it sees the registers. Spreads are standard deviations of logs.

    errors: a factor on the usual odds of an error in each kind of field (`ERROR_ODDS`).
    by_kind: a further factor for single kinds, each of which is set by its own name.
    error_spread: how far the registers' errors may lie from that: about sevenfold either way. The
        rates of near values, swaps and changed places may lie far above.
    birth_dates: a factor on that spread for slips in a whole date of birth, which people know by heart.
    other_date: the odds that a birth date is another one altogether. Many registers have none, and some 5%.
    swaps: the odds that two names, or day and month, have changed places.
    clustering: what a first error adds to the log odds of the next. Errors come together in most registers.
    clustering_spread: of that and of all other effects on errors; wide, so that the data decide.
    context: a factor on what a wrong parent adds to those log odds (`IN_CONTEXT`).
    details: matches' worth of belief in the shares of the states within a level, such as how common the
        values are. The shares of the levels, which vary more between registers, get a third of it.
    by_level: a factor on the usual share of a near level of text (`strings.LEVELS`), set by its own name.
    same_place, same_category: the chance that associates share such a field, before the data adjust it.
    associates, associates_spread: their number for each record of the smaller register. Most have none, and
        some have as many as matches.
    twins, named_after_parent: their shares of the people with relatives in a register.
    chance_spread: of a factor on u, for dependence between fields that neither groups nor decoys show.
    inferred_spread, unseen_spread: of a factor on the damaged matches that are among the pairs but not
        recognised, and on those beyond the pairs. Their number is an extrapolation, which no data check and
        which reaches further for the second.
    """

    errors: float = 1.0
    by_kind: Mapping[str, float] = field(default_factory=dict)
    error_spread: float = 1.0
    birth_dates: float = 0.5
    other_date: float = 0.001
    swaps: float = 0.004
    clustering: float = 0.6
    clustering_spread: float = 1.2
    context: float = 1.0
    details: float = 30.0
    by_level: Mapping[str, float] = field(default_factory=dict)
    same_place: float = 0.9
    same_category: float = 0.5
    associates: float = 0.003
    associates_spread: float = 2.5
    twins: float = 0.02
    named_after_parent: float = 0.01
    chance_spread: float = 0.05
    inferred_spread: float = 0.3
    unseen_spread: float = 0.5

    @classmethod
    def of(cls, given: Mapping[str, float]) -> Priors:
        """With these of `PRIORS` changed."""
        by_kind = {key: value for key, value in given.items() if key in ERROR_ODDS}
        by_level = {_LEVELS[key]: value for key, value in given.items() if key in _LEVELS}
        others = {key: value for key, value in given.items() if key not in ERROR_ODDS | _LEVELS}
        return cls(by_kind=by_kind, by_level=by_level, **others)

    def odds(self, kind: str) -> tuple[float, float]:
        """Of a near and of a different value."""
        near, far = (own * self.errors * self.by_kind.get(kind, 1) for own in ERROR_ODDS[kind])
        return near, far


PRIORS = (*(name for name in vars(Priors()) if not name.startswith("by_")), *ERROR_ODDS, *_LEVELS)
RANGES = {"clustering": (-5, 100), "same_place": (0.5, 1), "same_category": (0.5, 1)}  # where not the usual
