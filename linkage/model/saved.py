"""A fitted model, by the names of its features and states, so that it can be saved and used again."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from linkage.cleaning.pair import cut_alike
from linkage.comparing.coding import Coded
from linkage.comparing.comparison import DAMAGE_CLASSES, GAP_CLASSES, Comparison
from linkage.comparing.scales import GRADES, MAX_STATES, MISSING, USUAL_LIMITS, State, TextScale
from linkage.errors import InputError
from linkage.model import first_format
from linkage.model.parameters import Doubles, Kin, Matches, Parameters, Relation
from linkage.register import Register

FORMAT = 2
# Levels that a model of format 1 lacks. They get the weight of one that it has, and little mass.
_LATER = {
    "some words": "part",
    "shared word": "same sound",
    "other column": "same sound",
    "different words": "different",
    "unused 5": "unused 4",
    "unused 6": "unused 4",
    "unused 7": "unused 4",
}
_KIN_FEATURES = ("shared", "in_context", "alike")


@dataclass(frozen=True)
class LinkModel:
    """The m and u probabilities of a linkage. Give it to `link` to score other registers in the same way."""

    _content: dict[str, Any] = field(repr=False)

    def to_json(self) -> str:
        """The model as text. It lists variants of names, so treat it as personal data."""
        return json.dumps(self._content, ensure_ascii=False, allow_nan=False) + "\n"

    @classmethod
    def from_json(cls, text: str) -> LinkModel:
        """Load a model that any release saved."""
        try:
            content = json.loads(text)
            if content["format"] not in (1, FORMAT):
                raise InputError(
                    f"the model has format {content['format']!r}; this version reads 1 to {FORMAT}"
                )
            _check(content)
        except InputError:
            raise
        except (
            ValueError,
            KeyError,
            TypeError,
            IndexError,
            AttributeError,
            ArithmeticError,
            RecursionError,
        ) as error:
            raise InputError(f"this is not a saved linkage model ({type(error).__name__}: {error})") from None
        return cls(content)

    def weights(self) -> pl.DataFrame:
        """m, u and the weight log2(m / u) of each level of each field, among pairs that have the field.

        These are averages: the weight of a pair also depends on how common its values are and on its other
        fields. Levels that neither matches nor other pairs reach are left out.
        """
        rows = []
        features = self._content["features"]
        first = self._content["format"] == 1
        averages = first_format.average(self._content) if first else [own["average"] for own in features]
        for feature, average in zip(features, averages, strict=True):
            by_grade = average[MISSING]
            for state in feature["states"]:
                grade = state["grade"]
                m, u = by_grade[grade] * state["m"], feature["u"][MISSING][grade] * state["u"]
                rows.append((feature["name"], state["level"], grade, m, u))
        schema = {"field": pl.String, "level": pl.String, "grade": pl.Int8, "m": pl.Float64, "u": pl.Float64}
        return (
            pl.DataFrame(rows, schema=schema, orient="row")
            .sort(
                pl.col("field").cast(pl.Enum([f["name"] for f in self._content["features"]])),
                "grade",
                maintain_order=True,
            )
            .group_by("field", "level", maintain_order=True)
            .agg(pl.col("m", "u").sum())
            .filter(pl.col("m") > 1e-5)
            .with_columns(weight=(pl.col("m") / pl.col("u")).log(2))
        )


def describe(comparison: Comparison, parameters: Parameters) -> LinkModel:
    """The model of these parameters."""
    m, u = parameters.matches, parameters.strangers
    features = []
    for f, scale in enumerate(comparison.scales):
        states = [
            {
                "grade": s.grade,
                "level": s.level,
                "detail": s.detail,
                "m": m.details[f, n],
                "u": u.details[f, n],
            }
            for n, s in enumerate(scale.states)
            if s.grade != MISSING
        ]
        features.append(
            {
                "name": scale.feature.name,
                "kind": scale.feature.kind,
                "m": m.grades[f].tolist(),
                "u": u.grades[f].tolist(),
                "average": m.average[f].tolist(),
                "states": states,
                "variants": scale.variants.spelt() if isinstance(scale, TextScale) else [],
                "limits": scale.limits,
            }
        )
    kin = [vars(k) | {key: list(getattr(k, key)) for key in _KIN_FEATURES} for k in parameters.kin]
    correction = None if parameters.correction is None else parameters.correction.tolist()
    doubles = []
    if found := parameters.doubles:
        both = zip(found.grades.T.tolist(), found.rates.tolist(), strict=True)
        doubles = [{"grades": grades, "rate": rate} for grades, rate in both]
    content = {
        "format": FORMAT,
        "levels": comparison.levels,
        "tilt": m.tilt.tolist(),
        "offset": m.offset,
    }
    return LinkModel(
        content | {"features": features, "kin": kin, "doubles": doubles, "correction": correction}
    )


def as_fitted(model: LinkModel | None, left: Register, right: Register) -> list[Register]:
    """The registers with their fields in the model's order, on which the roles of two of a kind depend, and
    cut alike. A model of format 1 knows whole values only."""
    registers = (left, right) if model and model._content["format"] == 1 else cut_alike(left, right)
    fields = [feature["name"] for feature in model._content["features"]] if model else []

    def place(field: str) -> int:
        return next(
            (n for n, name in enumerate(fields) if field in (name, name.rpartition(":")[0])), len(fields)
        )

    return [
        replace(own, columns={f: own.columns[f] for f in sorted(own.columns, key=place)}) for own in registers
    ]


def restore(model: LinkModel, coded: Coded) -> tuple[Comparison, Parameters]:
    """The comparison and parameters of a model, for these registers."""
    content = model._content
    saved = [(feature["name"], feature["kind"]) for feature in content["features"]]
    if saved != (given := [(feature.name, feature.kind) for feature in coded.features]):
        listed = [", ".join(f"{name} ({kind})" for name, kind in features) for features in (saved, given)]
        raise InputError(f"the model was fitted on {listed[0]}, but these registers have {listed[1]}")
    comparison = Comparison(coded, content["levels"])
    if content["format"] == 1:
        content = first_format.migrated(content, comparison)
    details = np.ones((2, len(saved), MAX_STATES))
    for f, (scale, feature) in enumerate(zip(comparison.scales, content["features"], strict=True)):
        chances = {(state["level"], state["detail"]): (state["m"], state["u"]) for state in feature["states"]}
        for number, state in enumerate(scale.states[1:], 1):
            details[:, f, number] = _chances(chances, state, feature["name"])
        scale.limits = feature.get("limits", USUAL_LIMITS)
        scale.tabulate()
        if isinstance(scale, TextScale):
            scale.set_variants(scale.variants.parse(feature["variants"]))
    m, u, average = (np.array([own[key] for own in content["features"]]) for key in ("m", "u", "average"))
    kin = [
        Kin(tuple(k["shared"]), tuple(k["in_context"]), tuple(k["alike"]), k["rate"], bool(k.get("copied")))
        for k in content["kin"]
    ]
    matches = Matches(m, details[0], average, np.array(content["tilt"], dtype=float), content["offset"])
    correction = None if content["correction"] is None else np.array(content["correction"], dtype=float)
    grades = np.array([own["grades"] for own in content["doubles"]], dtype=np.uint8).reshape(-1, len(saved))
    doubles = Doubles(grades.T, np.array([own["rate"] for own in content["doubles"]], dtype=float))
    return comparison, Parameters(matches, Relation(u, details[1]), tuple(kin), correction, doubles=doubles)


def _chances(
    chances: dict[tuple[str, str], tuple[float, float]], state: State, name: str
) -> tuple[float, float]:
    detail = re.sub(r"^nearest .*", "", re.sub(r"\w+ half$", "one rare", state.detail))
    earlier = _LATER.get(state.level, state.level), detail
    if (state.level, state.detail) not in chances and earlier in chances:
        m, u = chances[earlier]
        return m / 50, u / 50
    if (state.level, state.detail) not in chances:
        raise InputError(f"the model has no probabilities for level {state.level!r} of {name}")
    return chances[state.level, state.detail]


def _check(content: dict[str, Any]) -> None:
    """Raise a built-in error unless every part has the type and shape that `describe` gives it."""
    features, first = content["features"], content["format"] == 1
    size, classes = len(features), len(content["classes"][0]) if first else GAP_CLASSES * DAMAGE_CLASSES
    tables: list[tuple[Any, tuple[int, ...]]] = (
        [(content["classes"], (3, classes))]
        if first
        else [(own["average"], (GRADES, GRADES)) for own in features]
    )
    tilt = [*(own["tilt"] for own in features), 0, 0] if first else content["tilt"]
    if len(tilt) != size + 2:
        raise ValueError("the tilt has the wrong length")
    numbers, texts = [content["offset"], *tilt], []
    for feature in features:
        states = feature["states"]
        texts += [
            feature["name"],
            feature["kind"],
            *(state[key] for state in states for key in ("level", "detail")),
        ]
        texts += [word for a, b in feature["variants"] for word in (a, b)]
        tables += [(feature["m"], (classes, GRADES, GRADES)), (feature["u"], (GRADES, GRADES))]
        tables += [([(state["m"], state["u"]) for state in states], (len(states), 2))]
        numbers += np.reshape(feature.get("limits", USUAL_LIMITS), 2).tolist()
        _check_positions([state["grade"] for state in states], GRADES)
    for kind in content["kin"]:
        _check_positions(kind["shared"] + kind["in_context"] + kind["alike"], size)
        tables.append((kind["rate"], ()))
    for own in () if first else content["doubles"]:
        _check_positions(own["grades"], GRADES)
        if len(own["grades"]) != size:
            raise ValueError("a profile has the wrong length")
        tables.append((own["rate"], ()))
    if (correction := content["correction"]) is not None:
        if len(correction) != 1 + first * (3 * size + size * (size - 1) // 2):
            raise ValueError("the correction has the wrong length")
        numbers += correction
    numbers += [cutoff for how in content["levels"].values() if how != "exact" for cutoff in how]
    if (
        any(type(text) is not str for text in texts)
        or len({feature["name"] for feature in features}) != size
        or not size
    ):
        raise ValueError("a name is absent, repeated or not text")
    if any(type(number) not in (int, float) or not abs(number) < 100 for number in numbers):
        raise ValueError("a coefficient is not a number of a plausible size")
    for values, shape in tables:
        cells = np.array(values, dtype=object)
        if cells.shape != shape or any(
            type(x) not in (int, float) or not 0 < x < 1 + 1e-9 for x in cells.flat
        ):
            raise ValueError("a table of probabilities has the wrong shape or values")


def _check_positions(positions: list[Any], size: int) -> None:
    if any(type(position) is not int or not 0 <= position < size for position in positions):
        raise ValueError("an index is out of range")
