"""Hierarchical log-linear models and their notation."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

from estimation.errors import InputError
from estimation.tables.frames import listing

MAX_TERMS = 5_000
MAX_MODEL_LENGTH = 20_000
HETEROGENEITY = ("chao", "poisson", "darroch", "gamma")
Term = frozenset[str]


@dataclass(frozen=True, eq=False)
class Model:
    """A hierarchical model, given by its highest terms. `str(model)` is its notation.

    heterogeneity: one of HETEROGENEITY, or "". bends: where Chao's curve bends, which the fit decides.
    """

    generators: tuple[tuple[str, ...], ...]
    heterogeneity: str = ""
    bends: tuple[int, ...] = ()

    @classmethod
    def of(cls, terms: Iterable[Iterable[str]], factors: Sequence[str]) -> Model:
        """The model that holds these terms, written in the order of `factors`."""
        places = {tuple(sorted(map(factors.index, term))) for term in terms}
        ordered = sorted(places, key=lambda term: (-len(term), term))
        return cls(_highest([tuple(factors[place] for place in term) for term in ordered]))

    @cached_property
    def terms(self) -> frozenset[Term]:
        """Every term, down to the empty one, which is the intercept."""
        terms: set[Term] = {frozenset()}
        for generator in self.generators:
            for order in range(1, len(generator) + 1):
                for term in combinations(generator, order):
                    terms.add(frozenset(term))
                    if len(terms) > MAX_TERMS:
                        raise InputError(f"the model has more than {MAX_TERMS:,} terms, which is the limit")
        return frozenset(terms)

    def parameters(self, sizes: Mapping[str, int]) -> int:
        curve = len(self.bends) if self.heterogeneity == "chao" else bool(self.heterogeneity)
        return sum(parameters_of(term, sizes) for term in self.terms) + curve

    def within(self, other: Model) -> bool:
        """Whether the other model holds all of this one."""
        curve = self.heterogeneity in ("", other.heterogeneity) and set(self.bends) <= set(other.bends)
        return curve and self.terms <= other.terms

    def __str__(self) -> str:
        terms = ",".join(":".join(generator) for generator in self.generators) or "total"
        return f"{terms} + {self.heterogeneity}" if self.heterogeneity else terms

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self.terms, self.heterogeneity) == (
            other.terms,
            other.heterogeneity,
        )

    def __hash__(self) -> int:
        return hash((self.terms, self.heterogeneity))


def parameters_of(term: Iterable[str], sizes: Mapping[str, int]) -> int:
    return math.prod(sizes[factor] - 1 for factor in term)


def parse_terms(text: str, factors: Sequence[str]) -> Model:
    """Read `a:b,c`, R's `a*b + c`, or `AB,C` where the factors are single letters."""
    if len(text) > MAX_MODEL_LENGTH:
        raise InputError(f"the model is longer than {MAX_MODEL_LENGTH:,} characters, which is the limit")
    terms = []
    for written in _split(text, ",+", factors):
        term = [factor for name in _split(written, ":*", factors) for factor in _factors(name, factors)]
        if len(set(term)) < len(term):
            raise InputError(f"the model's term {written.strip()[:80]!r} names a factor twice")
        terms.append(tuple(term))
    return Model(_highest(terms))


def parse_model(model: str | Model, lists: Sequence[str], covariates: Sequence[str] = ()) -> Model:
    """A capture-recapture model, in which every list and covariate has at least its main effect.

    "independence" has main effects alone. "saturated" has every term that can be estimated. A last
    term such as "+ darroch" adds that form of heterogeneity.
    """
    factors = (*lists, *covariates)
    if not isinstance(model, str | Model):
        raise InputError(f"the model must be text such as 'a:b,c', not {type(model).__name__}")
    form, bends = (model.heterogeneity, model.bends) if isinstance(model, Model) else ("", ())
    if isinstance(model, str):
        last = re.split("[,+]", model)[-1]
        if last.strip().casefold() in HETEROGENEITY and not _find(last.strip(), factors):
            form, model = last.strip().casefold(), model[: -len(last) - 1] or "independence"
        word = "" if _find(model.strip(), factors) else model.strip().casefold()
        if word == "saturated":
            model = Model(tuple((*some, *covariates) for some in combinations(lists, len(lists) - 1)))
        else:
            model = Model(()) if word == "independence" else parse_terms(model, factors)
    for generator in model.generators:
        if unknown := sorted(set(generator) - set(factors)):
            raise _unknown(unknown[0], factors)
        if set(lists) <= set(generator):
            raise InputError(
                f"the term {':'.join(generator)} holds every list, so it cannot be estimated: that would "
                "take the number of people on no list. Leave it out, and try values in a sensitivity analysis"
            )
    return Model(_highest([*model.generators, *((factor,) for factor in factors)]), form, bends)


def with_heterogeneity(model: Model, form: str) -> Model:
    """The model with the heterogeneity that a method asks for, if it asks for any."""
    if form and model.heterogeneity not in ("", form):
        raise InputError(f"the model has {model.heterogeneity}'s heterogeneity, but the method is {form}")
    return replace(model, heterogeneity=form) if form else model


def neighbours(model: Model, base: Model, lists: Sequence[str], factors: Sequence[str]) -> Iterator[Model]:
    """The models with one term more or one fewer, all of which hold `base`."""
    larger = {term | {factor} for term in model.terms for factor in factors} - model.terms
    for term in sorted(larger, key=lambda term: (len(term), sorted(map(factors.index, term)))):
        if not term >= set(lists) and all(term - {factor} in model.terms for factor in term):
            yield replace(model, generators=Model.of([*model.generators, term], factors).generators)
    for generator in model.generators:
        if frozenset(generator) not in base.terms:
            yield without(model, generator, factors)


def without(model: Model, term: Iterable[str], factors: Sequence[str]) -> Model:
    """The model less this term and all that hold it."""
    dropped = frozenset(term)
    kept = (other for other in model.terms if not other >= dropped)
    return replace(model, generators=Model.of(kept, factors).generators)


def _highest(terms: Sequence[tuple[str, ...]]) -> tuple[tuple[str, ...], ...]:
    kept: dict[Term, tuple[str, ...]] = {}
    for term in terms:
        new = frozenset(term)
        if new and not any(new <= old for old in kept):
            kept = {old: written for old, written in kept.items() if not old < new} | {new: term}
    return tuple(kept.values())


def _split(text: str, marks: str, factors: Sequence[str]) -> list[str]:
    """Split at the marks, but not inside the name of a factor."""
    whole = sorted((name for name in factors if set(name) & set(marks)), key=len, reverse=True)
    names = "".join(rf"(?<!\w){re.escape(name)}(?=\s*(?:[,+:*]|$))|" for name in whole)
    cuts = [found.start() for found in re.finditer(f"{names}([{marks}])", text) if found.group(1)]
    return [text[start + 1 : end] for start, end in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _factors(name: str, factors: Sequence[str]) -> list[str]:
    name = name.strip()
    if not name:
        raise InputError("the model has an empty term; write it like a:b,c")
    if found := _find(name, factors):
        return [found]
    letters = [found for letter in name if (found := _find(letter, factors))]
    if len(letters) < len(name):
        raise _unknown(name, factors)
    return letters


def _find(name: str, factors: Sequence[str]) -> str | None:
    alike = [factor for factor in factors if factor.casefold() == name.casefold()]
    return name if name in factors else alike[0] if len(alike) == 1 else None


def _unknown(name: str, factors: Sequence[str]) -> InputError:
    return InputError(f"the model names {name[:60]!r}, which is not among the factors {listing(factors, 20)}")
