"""Who each record of two registers is, and how links and clusters are judged by that. People may repeat."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import polars as pl


@dataclass(frozen=True)
class Truth:
    """`id, person` of every record of the registers `a` and `b`."""

    left: pl.DataFrame
    right: pl.DataFrame

    @classmethod
    def read(cls, path: Path) -> Truth:
        rows = read_text(path)
        return cls(*(rows.filter(register=name).select("id", "person") for name in "ab"))

    @property
    def people(self) -> tuple[int, int]:
        return self.left["person"].n_unique(), self.right["person"].n_unique()

    @property
    def overlap(self) -> int:
        return len(set(self.left["person"]) & set(self.right["person"]))

    @property
    def perfect(self) -> float:
        """The population under perfect linkage, which counts people and not records."""
        return math.prod(self.people) / self.overlap

    @property
    def has_repeats(self) -> bool:
        """Whether over 1% of a register's records are repeats, as its user would know."""
        return any(side["person"].n_unique() < 0.99 * len(side) for side in (self.left, self.right))

    def are_matches(self, pairs: pl.DataFrame) -> pl.Series:
        """For each `left_id, right_id`, whether the two records are one person."""
        return _persons(self.left, pairs["left_id"]) == _persons(self.right, pairs["right_id"])

    def link_errors(self, links: pl.DataFrame) -> tuple[int, int]:
        """The links between two different people, and the people on both who have no true link."""
        true = _persons(self.left, links["left_id"]).filter(self.are_matches(links))
        return len(links) - len(true), self.overlap - true.n_unique()

    def pairwise(self, clusters: pl.DataFrame) -> tuple[float, float]:
        """Precision and recall over all pairs of records, within a register or across the two.

        clusters: `person, register, id`. A record that is not there stands alone.
        """
        sides = zip("ab", (self.left, self.right), strict=True)
        records = pl.concat(
            side.select("id", true="person", register=pl.lit(name)) for name, side in sides
        ).join(clusters, on=["register", "id"], how="left", validate="1:1")

        def pairs(*keys: str) -> int:
            sizes = records.drop_nulls(keys).group_by(keys).len()["len"].cast(pl.Int64)
            return int((sizes * (sizes - 1) // 2).sum())

        right, made, true = pairs("person", "true"), pairs("person"), pairs("true")
        return right / made if made else math.nan, right / true if true else math.nan


def _persons(side: pl.DataFrame, ids: pl.Series) -> pl.Series:
    return ids.to_frame("id").join(side, on="id", how="left", maintain_order="left")["person"]


def read_clusters(folder: Path) -> pl.DataFrame:
    """`person, register, id` from a run's persons.csv, and from duplicates.csv for the records it lacks."""
    persons = read_text(folder / "persons.csv").select("person", "register", "id")
    if not (folder / "duplicates.csv").exists():
        return persons
    repeats = read_text(folder / "duplicates.csv").join(persons, on=["register", "id"], how="anti")
    repeats = repeats.join(persons.rename({"id": "kept_id"}), on=["register", "kept_id"])
    return pl.concat([persons, repeats.select(persons.columns)])


def read_text(path: Path) -> pl.DataFrame:
    return pl.read_csv(path, infer_schema=False)
