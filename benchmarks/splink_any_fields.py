"""Splink 5 on a small study with any kinds of field, by rules that look at the registers and at no truth.

    python -m benchmarks.splink_any_fields STUDY.toml --out FOLDER [--pool]

It writes links.csv, and persons.csv with each record's cluster (`person, register, id`). Links are one to
one, or with `--pool` there is one for each cluster of the pooled registers that has records of both.
docs/accuracy.md describes the set-up.
"""

from __future__ import annotations

import argparse
import logging
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
import splink.comparison_level_library as level
import splink.comparison_library as library
from splink import DuckDBAPI, Linker, SettingsCreator, block_on

from benchmarks.splink_peer import DETERMINISTIC_RECALL, THRESHOLD, U_PAIRS, comparison, write_one_to_one

RULE_PAIRS = 500_000
LEAST_EM_PAIRS = 50
NAMES = ("given_name", "family_name", "full_name")
BIRTH = ("date", "year", "month", "day")
PERSONAL = ("given_name", "full_name", *BIRTH)


def _cleaned(column: str, kind: str) -> pl.Expr:
    text = pl.col(column).str.to_uppercase().str.strip_chars()
    if kind == "date":
        text = text.str.replace(r"^(\d\d)/(\d\d)/(\d{4})$", "${3}${1}${2}").str.replace_all("-", "")
    elif kind == "full_name":
        text = text.str.replace_all(r"\(.*?\)", "").str.replace(r"^([^,]*),([^,]*).*", "${2} ${1}")
        text = text.str.extract_all(r"\w+").list.join(" ")
    return text.replace("", None)


def read(study: Path) -> tuple[list[pl.DataFrame], dict[str, str]]:
    """The cleaned registers and their fields' kinds. Dates become years if one register has no more."""
    content = tomllib.loads(study.read_text(encoding="utf-8"))
    # SQL reserves some words that head columns, such as "by".
    fields = {f"f_{name.lower()}": kind for name, kind in content["fields"].items()}
    frames = []
    for register in content["registers"].values():
        headers = [register.get("columns", {}).get(name, name) for name in content["fields"]]
        columns = {name: _cleaned(header, fields[name]) for name, header in zip(fields, headers, strict=True)}
        frame = pl.read_csv(study.parent / register["path"], infer_schema=False)
        frames.append(frame.select(unique_id=register["id"], **columns))
    for name, kind in fields.items():
        if kind == "date" and any(frame[name].str.len_chars().median() == 4 for frame in frames):
            frames = [frame.with_columns(pl.col(name).str.head(4)) for frame in frames]
            fields[name] = "year"
    return [frame.with_columns(**_derived(fields)) for frame in frames], fields


def _derived(fields: Mapping[str, str]) -> dict[str, pl.Expr]:
    """Columns to block on beside the fields: the start of a name, and a full name's first and last word."""
    columns = {}
    for name, kind in fields.items():
        if kind == "full_name":
            words = pl.col(name).str.split(" ")
            columns |= {f"{name}_first": words.list.first(), f"{name}_last": words.list.last()}
        elif kind in NAMES:
            columns[f"{name}_start"] = pl.col(name).str.head(2)
    return columns


def _comparison(name: str, kind: str) -> Any:
    if kind == "full_name":
        left, right = (f"string_split({name}_{side}, ' ')" for side in "lr")
        shared = f"len(list_filter(list_intersect({left}, {right}), lambda word: len(word) > 2))"
        between = [
            level.CustomLevel(f"list_sort({left}) = list_sort({right})"),
            level.CustomLevel(f"{shared} >= 2"),
            level.JaroWinklerLevel(name, 0.92),
            level.CustomLevel(f"{shared} = 1"),
            level.JaroWinklerLevel(name, 0.8),
        ]
    elif kind == "year":
        gap = f"abs(try_cast({name}_l AS INTEGER) - try_cast({name}_r AS INTEGER))"
        between = [level.CustomLevel(f"{gap} <= {years}") for years in (1, 2, 5)]
    else:
        return comparison(name, kind)
    exact = level.ExactMatchLevel(name, term_frequency_adjustments=True)
    return library.CustomComparison([level.NullLevel(name), exact, *between, level.ElseLevel()], name)


def _pairs(frames: Sequence[pl.DataFrame], keys: Sequence[str]) -> int:
    """The number of pairs across the registers that agree on the keys."""
    left, right = (frame.group_by(keys).len() for frame in frames)
    return left.join(right, on=keys).select(pl.col("len").cast(pl.Int64).dot("len_right")).item() or 0


def blocking_rules(frames: Sequence[pl.DataFrame], needed: Collection[str]) -> Iterator[tuple[str, ...]]:
    """Every smallest set of keys whose blocks fit the budget, unless a wider rule holds its pairs.

    Each has a key of one of the `needed` fields.
    """
    keys = frames[0].columns[1:]
    implied = {key: {other for other in keys if other == key or other.startswith(f"{key}_")} for key in keys}
    found: list[set[str]] = []
    for size in range(1, len(keys) + 1):
        for rule in combinations(reversed(keys), size):
            if not any(key.startswith(tuple(needed)) for key in rule):
                continue
            agreeing = set().union(*(implied[key] for key in rule))
            if not any(wider <= agreeing for wider in found) and _pairs(frames, rule) <= RULE_PAIRS:
                found.append(set(rule))
                yield rule


def training_rules(frames: Sequence[pl.DataFrame], fields: Mapping[str, str]) -> Iterator[list[str]]:
    """Blocks on the names, and on the birth date or else the other fields, sized for EM to learn from."""
    names = list({kind: name for name, kind in reversed(fields.items()) if kind in NAMES}.values())
    birth = [name for name, kind in fields.items() if kind in BIRTH]
    first = names or birth
    second = [name for name, kind in fields.items() if name not in first and kind not in NAMES]
    if names and {"date", "day"} & set(fields.values()):
        second = birth
    for rule, other in ((first, second), (second, first)):
        pairs = _pairs(frames, rule)
        if pairs < LEAST_EM_PAIRS:
            yield from ([key] for key in rule)
        elif pairs > RULE_PAIRS:
            yield from ([*rule, key] for key in other)
        else:
            yield rule


def prior(frames: Sequence[pl.DataFrame], fields: Sequence[str], pool: bool) -> float:
    """The share of pairs that match, by the deterministic rule that at most one field differs.

    If that finds nobody, the guess is half of the smaller register.
    """
    left, right = frames
    agreeing = [
        left.join(right, on=keys, nulls_equal=True).select("unique_id", "unique_id_right")
        for keys in combinations(fields, len(fields) - 1)
    ]
    pairs = pl.concat(agreeing).unique()
    # Without repeats a record has one match at most, however many others agree with it.
    found = len(pairs) if pool else min(ids.n_unique() for ids in pairs)
    matches = found / DETERMINISTIC_RECALL or min(len(left), len(right)) / 2
    return matches / (len(left) * len(right))


def link(study: Path, out: Path, *, pool: bool) -> None:
    frames, fields = read(study)
    connection = duckdb.connect()
    database = DuckDBAPI(connection)
    tables = [
        database.register(frame.to_arrow(), dataset_display_name=side)
        for side, frame in zip("ab", frames, strict=True)
    ]
    # Without one-to-one links to keep them apart, a household would become one cluster.
    needed = [name for name, kind in fields.items() if not pool or kind in PERSONAL]
    settings = SettingsCreator(
        link_type="link_and_dedupe" if pool else "link_only",
        comparisons=[_comparison(name, kind) for name, kind in fields.items()],
        blocking_rules_to_generate_predictions=[block_on(*rule) for rule in blocking_rules(frames, needed)],
        probability_two_random_records_match=prior(frames, list(fields), pool),
        retain_matching_columns=False,
    )
    linker = Linker(tables, settings, log_level=logging.ERROR)
    linker.training.estimate_u_using_random_sampling(max_pairs=U_PAIRS, seed=1)
    for rule in training_rules(frames, fields):
        linker.training.estimate_parameters_using_expectation_maximisation(
            block_on(*rule), estimate_without_term_frequencies=True
        )
    scored = linker.inference.predict(THRESHOLD)
    out.mkdir(parents=True, exist_ok=True)
    if pool:
        clusters = linker.clustering.cluster_pairwise_predictions_at_threshold(scored, THRESHOLD)
        records = connection.table(clusters.physical_name).pl()
        persons = records.select(person="cluster_id", register="source_dataset", id="unique_id")
        _links_of(persons).write_csv(out / "links.csv")
    else:
        write_one_to_one(connection, scored.physical_name, out / "links.csv")
        persons = _persons_of(pl.read_csv(out / "links.csv", infer_schema=False), frames)
    persons.write_csv(out / "persons.csv")


def _links_of(persons: pl.DataFrame) -> pl.DataFrame:
    """A link between a cluster's first record in each register."""
    left, right = (
        persons.filter(register=side).group_by("person").agg(pl.col("id").min().alias(column))
        for side, column in (("a", "left_id"), ("b", "right_id"))
    )
    return left.join(right, on="person")


def _persons_of(links: pl.DataFrame, frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """A cluster for each link, and one for each record without a link."""
    own = pl.col("unique_id")
    partner = own.replace_strict(links["right_id"], "a:" + links["left_id"], default="b:" + own)
    return pl.concat(
        frame.select(person=person, register=pl.lit(side), id=own)
        for side, frame, person in zip("ab", frames, ("a:" + own, partner), strict=True)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--pool", action="store_true", help="people may repeat within a register")
    args = parser.parse_args()
    link(args.study, args.out, pool=args.pool)


if __name__ == "__main__":
    main()
