"""Linked registers with known truth, made without the linker so that these tests judge this stage alone."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl
import pytest

from estimation import CountTable
from pipelines.population import PairEvidence


@dataclass
class Toy:
    sizes: dict
    pairs: list
    covariates: dict
    people: pl.DataFrame
    on: np.ndarray

    def histories(self):
        """The true count of each history, the first register being the highest bit."""
        n = len(self.sizes)
        return np.bincount(self.on @ (1 << np.arange(n)[::-1]), minlength=2**n)

    def counts(self, *by):
        return self.people.group_by(*by).agg(count=pl.len()).sort(*by)


def make_toy(
    *, size=5000, coverage=(0.9, 0.8), areas=6, miss=0.03, wrong=0.0, gaps=0.0, vary=1.0, on=None, seed=1
):
    """Later areas are harder to cover and to link, by `vary`. Each record has its own quality, and a match is
    missed when its two records are poor enough together. Missed matches are not among the candidates:
    the evidence gives their number and spreads it evenly over the unlinked records."""
    rng = np.random.default_rng(seed)
    size = size if on is None else len(on)
    area, sex = rng.integers(areas, size=size), rng.integers(2, size=size)
    hard = vary * np.linspace(-1, 1, areas)[area]
    if on is None:
        odds = np.array([p / (1 - p) for p in coverage]) * np.exp(-0.8 * hard - 0.3 * vary * sex)[:, None]
        on = rng.random(odds.shape) < odds / (1 + odds)
    names = "abcdef"[: on.shape[1]]
    people = pl.DataFrame({"sex": np.array(["F", "M"])[sex], "area": [f"R{code + 1}" for code in area]})
    poor = rng.exponential(size=on.shape) * np.exp(0.2 * hard)[:, None]
    rows = np.cumsum(on, axis=0) - 1

    covariates = {}
    for r, name in enumerate(names):
        own = people.filter(on[:, r])
        chance = poor[on[:, r], r]
        shown = np.where(
            rng.random(len(own)) < wrong * chance, rng.integers(areas, size=len(own)), area[on[:, r]]
        )
        gap = np.flatnonzero(rng.random(len(own)) < gaps * chance)
        covariates[name] = own.with_columns(
            area=pl.Series([f"R{code + 1}" for code in shown]).scatter(gap, None)
        )

    pairs = []
    for a, b in combinations(range(len(names)), 2):
        both = on[:, a] & on[:, b]
        damage = poor[:, a] + poor[:, b]
        linked = both & (damage <= np.quantile(damage[both], 1 - miss))
        hidden, partners = both.sum() - linked.sum(), []
        for r in (a, b):
            partners.append(np.where(linked[on[:, r]], 1.0, hidden / max(on[:, r].sum() - linked.sum(), 1)))
        links = {"left_row": rows[linked, a], "right_row": rows[linked, b], "weight": 40 - 4 * damage[linked]}
        pairs.append(
            PairEvidence(
                left=names[a],
                right=names[b],
                pairs=pl.DataFrame(links).with_columns(probability=1.0, linked=True),
                left_partner=partners[0],
                right_partner=partners[1],
                n11=int(linked.sum()),
                m11=float(linked.sum()),
                N11=float(both.sum()),
                N11_se=float(np.sqrt(hidden)),
            )
        )
    return Toy(dict(zip(names, on.sum(axis=0).tolist(), strict=True)), pairs, covariates, people, on)


def make_captures(size, coverage, spread=0.0, seed=1):
    """Who is on which list, if people's log-odds of capture vary normally with this standard deviation."""
    rng, coverage = np.random.default_rng(seed), np.array(coverage)
    odds = coverage / (1 - coverage) * np.exp(spread * rng.standard_normal((size, 1)))
    return rng.random(odds.shape) < odds / (1 + odds)


@pytest.fixture(scope="session")
def captures():
    return make_captures


@pytest.fixture(scope="session")
def simulated():
    def table(size, coverage, spread=0.0, seed=1):
        on, lists = make_captures(size, coverage, spread, seed), len(coverage)
        counts = np.bincount(on[on.any(axis=1)] @ (1 << np.arange(lists)[::-1]), minlength=1 << lists)
        return CountTable(tuple("abcdefghijklmnopqrst"[:lists]), counts)

    return table


@pytest.fixture(scope="session")
def toy():
    return make_toy
