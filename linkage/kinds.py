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
    parts: the kinds that a composite field is split into before it is compared.
    variants: whether unlike values can stand for each other, as JIM and JAMES do.
    rotates: whether a value may turn up in another column of its kind, as a middle name or old address.
    """

    role: str = "own"
    style: str = "equality"
    parts: tuple[str, ...] = ()
    variants: bool = False
    rotates: bool = False


CELLS_TO_A_DEGREE = 1_000  # of the grid that coordinates are rounded to: about 100 m

# In the order of comparison: a feature may depend on earlier ones, never on later ones.
KINDS = {
    "date": Kind(style="date", parts=("day", "month", "year")),
    "event_date": Kind("event", "date", parts=("day", "month", "year")),
    "day": Kind("own", "date"),
    "month": Kind("own", "date"),
    "year": Kind("trait", "date"),
    "full_name": Kind(style="name", parts=("given_name", "family_name")),
    "given_name": Kind("own", "name", variants=True, rotates=True),
    "family_name": Kind("family", "name", rotates=True),
    "sex": Kind("trait", "equality"),
    "postcode": Kind("place", "code", rotates=True),
    "address": Kind("place", "text", rotates=True),
    "coordinates": Kind("place", "distance"),
    "identifier": Kind("own", "code"),
    "text": Kind("place", "text", variants=True),
    "category": Kind("other", "equality"),
    "number": Kind("other", "number"),
}
