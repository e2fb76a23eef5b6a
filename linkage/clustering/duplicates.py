"""Records that repeat a person within one register."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from linkage.blocking.candidates import search
from linkage.blocking.keys import Keys
from linkage.blocking.sieve import SCORE_UNIT, Sieve, rough_scores
from linkage.comparing.patterns import Patterns
from linkage.errors import InputError
from linkage.fitting.chance import Chance
from linkage.fitting.nonmatches.kin import WithinPairs, household_rules
from linkage.matching.graph import roots
from linkage.methods.exact import first_of_key
from linkage.methods.prepared import prepare
from linkage.model.parameters import Parameters
from linkage.model.saved import restore
from linkage.result import Linkage

_LEAST_PROBABILITY = 0.7  # above a half, since merging two people is worse than keeping a duplicate


def find_duplicates(result: Linkage, side: str) -> pl.DataFrame:
    """The rows of the "left" or "right" register to drop, each with the row kept for that person.

    A duplicate is taken to differ from its original as matches between the registers do. It has to be
    likelier than every kind of kin in the register, so twins stay. The most complete record of a person is
    kept.
    """
    register, surplus = (
        (result.left, result.left_duplicates) if side == "left" else (result.right, result.right_duplicates)
    )
    if surplus is None:
        raise InputError(
            f"duplicates cannot be told from other people in {register.name} with these fields and settings"
        )
    coded, origin = prepare(result.left, result.right)
    position = int((side == "right") != origin.flipped)
    records, rows = (coded.left, coded.right)[position], origin.rows[position]
    if result.diagnostics["method"] == "exact":
        a, b = first_of_key(records)[1], np.arange(len(records), dtype=np.int32)
        a, b = a[a != b], b[a != b]
        probabilities = np.ones(len(a))
    else:
        comparison, parameters = restore(result.model, coded)
        keys, rng = Keys(comparison), np.random.default_rng(0)
        rules = [keys.parse(rule["keys"]) for rule in result.diagnostics["rules"] if rule["pass"] == 1]
        every = tuple(dict.fromkeys([*rules, *household_rules(keys, records)]))
        chance = Chance(keys, records, None, rng, side=position)
        found = WithinPairs(keys, records, every).fit(chance, parameters.matches, parameters.kin, rng)
        inside = Parameters(
            parameters.matches, chance.strangers(parameters.matches, None, found.kin), found.kin
        )
        sieve = Sieve(every, rough_scores(comparison, inside), int(SCORE_UNIT * np.log(len(records))))
        pairs, _ = search(keys, records, records, sieve, 1_000_000 + 6 * len(records))
        pairs = pairs.take(pairs.left < pairs.right)
        patterns = Patterns(comparison, pairs.states)
        anyone = replace(inside, kin=found.kin + found.duplicates)
        probabilities = -np.expm1(inside.log_u(patterns) - anyone.log_u(patterns)).take(patterns.index)
        same = probabilities >= _LEAST_PROBABILITY
        a, b, probabilities = pairs.left[same], pairs.right[same], probabilities[same]
    best = np.zeros(len(records))
    np.maximum.at(best, np.append(a, b), np.tile(probabilities, 2))
    members = np.flatnonzero(best)
    person = roots(a, b, len(records))[members]
    order = np.lexsort((members, (records[members] == 0).sum(axis=1), person))
    members, person = members[order], person[order]
    kept = members[np.searchsorted(person, person)]
    dropped = members != kept
    columns = {
        "row": rows[members[dropped]],
        "kept_row": rows[kept[dropped]],
        "probability": best[members[dropped]],
    }
    return pl.DataFrame(columns).sort("row")
