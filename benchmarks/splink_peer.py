"""Splink 5 on DuckDB, from CSV to one-to-one links, set up as its tutorial advises.

    python -m benchmarks.splink_peer STUDY.toml LINKS.csv [--wide]

Name and date comparisons from its library, term frequencies, the prior from deterministic rules, u by
sampling, two EM passes, and one-to-one links at a probability of 0.5. It blocks on any two of given name,
family name, birth date and postcode, which scales to millions. `--wide` lets birth date or postcode alone
suffice, or a name with the year of birth, or the first two letters of both names, and trains on wider blocks.
That is more accurate, and feasible only for small registers.
A study of one register is deduplicated and clustered at 0.95, into `person, register, id`.
The process imports nothing that Splink does not need, so that it can be timed fairly.
"""

from __future__ import annotations

import argparse
import logging
import tomllib
from collections.abc import Iterable
from itertools import chain, combinations
from pathlib import Path
from typing import Any

import duckdb
import splink.comparison_library as library
from splink import DuckDBAPI, Linker, SettingsCreator, block_on

THRESHOLD = 0.5
CLUSTER_THRESHOLD = 0.95
U_PAIRS = 1e6
# The share of matches that agree exactly on three of the four keys, as a user would guess it.
DETERMINISTIC_RECALL = 0.7


def _selection(fields: dict[str, str]) -> str:
    """The SQL that takes dashes out of dates and spaces out of postcodes."""
    noise = {"date": "-", "postcode": " "}
    return ", ".join(
        f"replace({name}, '{noise[kind]}', '') AS {name}" if kind in noise else name
        for name, kind in fields.items()
    )


def _blocks(keys: Iterable[Iterable[list[str]]]) -> list[Any]:
    return [block_on(*chain.from_iterable(rule)) for rule in keys]


def comparison(name: str, kind: str) -> Any:
    if kind in ("given_name", "family_name"):
        return library.NameComparison(name)
    if kind == "date":
        chosen = library.DateOfBirthComparison(
            name, input_is_string=True, datetime_format="%Y%m%d", invalid_dates_as_null=False
        )
    elif kind == "postcode":
        chosen = library.DamerauLevenshteinAtThresholds(name, [1, 2])
    elif kind in ("address", "text"):
        chosen = library.JaroWinklerAtThresholds(name, [0.92, 0.8])
    else:
        chosen = library.ExactMatch(name)
    return chosen.configure(term_frequency_adjustments=True)


def link(study: Path, out: Path, *, wide: bool = False) -> None:
    """Link the first two registers of a study file, and write `left_id, right_id, probability`."""
    content = tomllib.loads(study.read_text(encoding="utf-8"))
    fields = content["fields"]
    connection = duckdb.connect()
    database = DuckDBAPI(connection)
    tables = []
    for side, register in zip("ab", content["registers"].values(), strict=False):
        connection.execute(
            f"CREATE TABLE {side} AS SELECT id AS unique_id, {_selection(fields)} "
            "FROM read_csv(?, all_varchar = true)",
            [str(study.parent / register["path"])],
        )
        tables.append(database.register(side, dataset_display_name=side))

    column = {kind: name for name, kind in fields.items()}
    given, family, postcode = ([column[kind]] for kind in ("given_name", "family_name", "postcode"))
    date = [column[kind] for kind in ("date", "year", "month", "day") if kind in column]
    keys = [given, family, date, postcode]
    rules = _blocks(combinations(keys, 2))
    if wide:
        year = [f"substr({date[0]}, 1, 4)"]
        starts = [f"substr({name}, 1, 2)" for name in given + family]
        rules = _blocks([[date], [postcode], [starts], [given, year], [family, year]])
    settings = SettingsCreator(
        link_type="link_only" if len(tables) > 1 else "dedupe_only",
        comparisons=[comparison(name, kind) for name, kind in fields.items()],
        blocking_rules_to_generate_predictions=rules,
        retain_matching_columns=False,
    )
    linker = Linker(tables, settings, log_level=logging.ERROR)
    training = linker.training
    training.estimate_probability_two_random_records_match(
        _blocks(combinations(keys, 3)), DETERMINISTIC_RECALL
    )
    training.estimate_u_using_random_sampling(max_pairs=U_PAIRS, seed=1)
    for rule in _blocks([[given, family], [date]] if wide else [[given, date], [family, postcode]]):
        training.estimate_parameters_using_expectation_maximisation(
            rule, estimate_without_term_frequencies=True
        )
    if len(tables) > 1:
        write_one_to_one(connection, linker.inference.predict(THRESHOLD).physical_name, out)
        return
    scored = linker.inference.predict(CLUSTER_THRESHOLD)
    clusters = linker.clustering.cluster_pairwise_predictions_at_threshold(scored, CLUSTER_THRESHOLD)
    columns = "cluster_id AS person, 'a' AS register, unique_id AS id"
    connection.sql(f"SELECT {columns} FROM {clusters.physical_name}").write_csv(str(out))


def write_one_to_one(connection: duckdb.DuckDBPyConnection, scored: str, out: Path) -> None:
    """Greedy selection: take pairs that are the best of both their records, drop their rivals, and repeat."""
    connection.execute(f"""
        CREATE TABLE free AS SELECT unique_id_l AS left_id, unique_id_r AS right_id,
            match_probability AS probability, row_number() OVER (ORDER BY match_weight DESC) AS place
        FROM {scored};
        CREATE TABLE links AS FROM free LIMIT 0""")
    while connection.execute("FROM free LIMIT 1").fetchall():
        connection.execute("""
            INSERT INTO links FROM free
            WHERE place IN (SELECT min(place) FROM free GROUP BY left_id)
              AND place IN (SELECT min(place) FROM free GROUP BY right_id);
            CREATE OR REPLACE TABLE free AS
            FROM free ANTI JOIN links USING (left_id) ANTI JOIN links USING (right_id)""")
    connection.sql("SELECT left_id, right_id, probability FROM links").write_csv(str(out))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("links", type=Path)
    parser.add_argument("--wide", action="store_true")
    args = parser.parse_args()
    link(args.study, args.links, wide=args.wide)


if __name__ == "__main__":
    main()
