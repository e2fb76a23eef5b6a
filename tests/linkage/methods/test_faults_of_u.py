"""Registers on which a fit can run away: names of one language that resemble each other, places within
places, and people who mostly move."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from linkage import InputError, LinkModel, link
from linkage.fitting import rounds
from linkage.fitting.state import start

FIELDS = {
    "given": "given_name",
    "family": "family_name",
    "town": "text",
    "country": "category",
    "firm": "text",
}
COUNTRIES = 6


def movers(seed, people=5_000):
    """Two registers and their overlap. Each country has its own syllables, family names, towns and firms."""
    rng = np.random.default_rng(seed)
    country = np.minimum(rng.geometric(0.4, people) - 1, COUNTRIES - 1)

    def drawn(size, letters):
        words = np.array(
            ["".join(own) for own in rng.choice(list("ABDEFGIKLMNOPRSTU"), (COUNTRIES * size, letters))]
        )
        shares = 1 / np.arange(1, size + 1)
        return lambda: words[country * size + rng.choice(size, people, p=shares / shares.sum())]

    syllable, town, firm = drawn(60, 4), drawn(300, 8), drawn(1_000, 9)
    given = pl.Series(syllable()) + " " + pl.Series(syllable())
    first = {"given": given, "family": drawn(40, 5)(), "town": town(), "country": country, "firm": firm()}
    moved = {
        name: np.where(rng.random(people) < 0.6, new(), first[name])
        for name, new in (("town", town), ("firm", firm))
    }
    on = rng.random((2, people)) < 0.6
    return pl.DataFrame(first).filter(on[0]), pl.DataFrame(first | moved).filter(on[1]), on.all(axis=0).sum()


@pytest.mark.parametrize("seed", [3, 4])
def test_people_who_resemble_each_other_do_not_teach_m_to_take_them_in(seed):
    """Without doubles both are over 30% high. They are 10% low if associates need share no place, and the
    second is if kin who only stand for chance are thought to be fewer across the registers."""
    a, b, overlap = movers(seed)
    result = link(a, b, FIELDS, deduplicate=False)
    assert result.N11_lower <= overlap <= result.N11_upper
    assert pytest.approx(overlap, rel=0.04) == result.N11
    assert result.diagnostics["relatives_across"] > 0.5


def test_a_saved_model_keeps_its_doubles():
    a, b, _ = movers(1, 1_500)
    fitted = link(a, b, FIELDS, deduplicate=False)
    content = json.loads(fitted.model.to_json())

    def gap(doubles):
        model = LinkModel.from_json(json.dumps(content | {"doubles": doubles}))
        again = link(a, b, FIELDS, model=model, deduplicate=False)
        both = fitted.pairs.join(again.pairs, on=["left_row", "right_row"])
        return (both["weight"] - both["weight_right"]).abs().max()

    assert gap(content["doubles"]) < 1e-6 and gap([]) > 1
    for wrong in (
        {"grades": [1], "rate": 0.1},
        {"grades": [9] * 5, "rate": 0.1},
        {"grades": [1] * 5, "rate": 2},
    ):
        with pytest.raises(InputError, match="not a saved linkage model"):
            gap([wrong])


def test_rounds_that_swing_settle_in_the_middle(problem_of, monkeypatch):
    problem, _ = problem_of(*movers(1, 300)[:2], FIELDS)

    def overshooting(problem, state, *_):
        fit = replace(
            state.fit, seen=200 - state.fit.seen, iterations=state.fit.iterations + 1, converged=True
        )
        return replace(state, fit=fit), SimpleNamespace(probabilities=lambda: None)

    monkeypatch.setattr(rounds, "fit_round", overshooting)
    monkeypatch.setattr(rounds, "with_pairs", lambda problem, state, *_: state)
    state, sample = start(problem, None), SimpleNamespace(part=None)
    state = replace(state, fit=replace(state.fit, seen=60))
    fit = rounds.fit_rounds(problem, state, sample, None, rounds=10, iterations=50, draws=0)[0].fit
    assert fit.seen == pytest.approx(100) and fit.iterations < 6
