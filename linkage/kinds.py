"""The kinds of field, and what linkage knows of each."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    """What one kind of field is like.

    role: who has the value. "own" is a person's alone, "trait" is too but runs alike in couples and posts,
        "family" is shared with relatives, "place" with those who live or work together, "event" with those
        whom the same thing befell, and "other" may be either a place or a person's own.
    style: how values are compared: "name", "code", "text", "date", "number", "distance" or "equality".
    odds: of a near and of a different value against an equal one, in a match with no other error. They are
        the centres of wide priors, of the order seen in linked censuses and administrative registers.
    parts: the kinds that a composite field is split into before it is compared.
    variants: whether unlike values can stand for each other, as JIM and JAMES do.
    rotates: whether a value may turn up in another column of its kind, as a middle name or old address.
    """

    role: str = "own"
    style: str = "equality"
    odds: tuple[float, float] = (0.05, 0.05)
    parts: tuple[str, ...] = ()
    variants: bool = False
    rotates: bool = False


CELLS_TO_A_DEGREE = 1_000  # of the grid that coordinates are rounded to: about 100 m

# In the order of comparison: a feature may depend on earlier ones, never on later ones.
KINDS = {
    "date": Kind(style="date", parts=("day", "month", "year")),
    "event_date": Kind("event", "date", (0.3, 0.1), parts=("day", "month", "year")),
    "day": Kind("own", "date", (0.018, 0.003)),
    "month": Kind("own", "date", (0.018, 0.003)),
    "year": Kind("trait", "date", (0.018, 0.003)),
    "full_name": Kind(style="name", parts=("given_name", "family_name")),
    "given_name": Kind("own", "name", (0.08, 0.015), variants=True, rotates=True),
    "family_name": Kind("family", "name", (0.06, 0.025), rotates=True),
    "sex": Kind("trait", "equality", (0.005, 0.005)),
    "postcode": Kind("place", "code", (0.04, 0.1), rotates=True),
    "address": Kind("place", "text", (0.12, 0.12), rotates=True),
    "coordinates": Kind("place", "distance", (1.0, 0.15)),
    "identifier": Kind("own", "code", (0.02, 0.02)),
    "text": Kind("place", "text", (0.08, 0.08), variants=True),
    "category": Kind("other", "equality", (0.05, 0.05)),
    "number": Kind("other", "number", (0.05, 0.05)),
}
