"""From evidence on rows to evidence on people, the same ones in every pair."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from estimation.correction.evidence import PairEvidence
from estimation.correction.repeats import Repeats

_SIDES = ("left_row", "right_row")


def people_of(pairs: Sequence[PairEvidence]) -> dict[str, Repeats]:
    """Each register's people, by all the pairs that it is in."""
    views: dict[str, list[Repeats]] = {}
    rows: dict[str, int] = {}
    for pair in pairs:
        for name, own, partner in (
            (pair.left, pair.left_repeats, pair.left_partner),
            (pair.right, pair.right_repeats, pair.right_partner),
        ):
            rows[name] = len(partner)
            views.setdefault(name, []).extend([] if own is None else [own])
    return {name: Repeats.together(own) if own else Repeats.none(rows[name]) for name, own in views.items()}


def between_people(pairs: Sequence[PairEvidence]) -> tuple[dict[str, Repeats], list[PairEvidence]]:
    """Each register's people, and the evidence as if it had a row for each of them and no others."""
    people = people_of(pairs)
    reduced = {name: own.by_person() for name, own in people.items()}
    return people, [
        replace(
            _renumbered(pair, people[pair.left], people[pair.right]),
            left_repeats=reduced[pair.left],
            right_repeats=reduced[pair.right],
        )
        for pair in pairs
    ]


def _renumbered(pair: PairEvidence, left: Repeats, right: Repeats) -> PairEvidence:
    if (len(left), len(right)) == (len(pair.left_partner), len(pair.right_partner)):
        return pair

    def by_number(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.with_columns(
            pl.Series(side, own.number).gather(frame[side].cast(pl.Int64))
            for side, own in zip(_SIDES, (left, right), strict=True)
        )

    renumbered = replace(
        pair,
        pairs=by_number(pair.pairs),
        left_partner=np.bincount(left.number, pair.left_partner, len(left)).astype(float),
        right_partner=np.bincount(right.number, pair.right_partner, len(right)).astype(float),
        answers=None if pair.answers is None else by_number(pair.answers).unique(maintain_order=True),
    )
    return renumbered if (len(left), len(right)) == (pair.n1, pair.n2) else _one_to_one(renumbered)


def _one_to_one(pair: PairEvidence) -> PairEvidence:
    """Give one partner at most to people whose rows only another pair's linkage has joined.

    A person's likeliest pairs keep their probability until that adds up to one. The overlap loses the rest.
    """
    chance = pl.col("probability")
    pairs = pair.pairs.group_by(_SIDES).agg(
        pl.col("weight").max(), chance.cast(pl.Float64).sum(), pl.col("linked").any()
    )
    pairs = pairs.sort("probability", "weight", *_SIDES, descending=[True, True, False, False])
    pairs = pairs.with_columns(before=chance)
    for side in _SIDES:
        pairs = pairs.with_columns(
            probability=pl.min_horizontal(chance, (1 + chance - chance.cum_sum().over(side)).clip(0)),
            linked=pl.col("linked") & (pl.col("linked").cum_sum().over(side) == 1),
        )
    lost = (pairs["before"] - pairs["probability"]).to_numpy()
    left, right = (
        np.clip(partner - np.bincount(pairs[side].to_numpy(), lost, len(partner)), 0, 1)
        for side, partner in zip(_SIDES, (pair.left_partner, pair.right_partner), strict=True)
    )
    links = pairs.filter("linked")
    overlap, m11 = max(pair.N11 - float(lost.sum()), 0.0), float(links["probability"].sum())
    if pair.source == "audit":
        overlap, m11 = pair.N11, min(pair.m11, links.height)
    return replace(
        pair,
        pairs=pairs.drop("before").sort(_SIDES),
        left_partner=left,
        right_partner=right,
        n11=links.height,
        m11=m11,
        N11=overlap,
        draws=None if pair.draws is None else pair.draws - np.array([lost.sum(), 0.0]),
    )
