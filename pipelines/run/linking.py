"""Linking every pair of a study's registers, after removing duplicates where the study asks for that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl

from estimation.correction.evidence import PairEvidence
from linkage import Linkage, LinkModel, LinkSettings, Register, link
from linkage.errors import NoOverlapError
from pipelines.errors import NoEstimateError
from pipelines.inputs.registers import Warn
from pipelines.readers import read_text
from pipelines.results.pairs import LinkedPair, Names, kept_rows
from pipelines.run.progress import bar
from pipelines.study.keys import naming
from pipelines.study.parse import field_of
from pipelines.study.spec import Study

_PAIRS = {
    "left_row": pl.Int32,
    "right_row": pl.Int32,
    "weight": pl.Float64,
    "probability": pl.Float64,
    "linked": pl.Boolean,
}


def read_models(study: Study, warn: Warn) -> dict[Names, LinkModel]:
    models = {}
    for names, source in study.models.items():
        with naming("linkage.models"):
            text = read_text(source.path or "", warn=warn)
        with naming(f"linkage.models: {source.path}"):
            models[names] = LinkModel.from_json(text)
    return models


class Linker:
    """Links the registers. `removed` lists, by register, the duplicates that `deduplicate` took out."""

    def __init__(
        self,
        study: Study,
        registers: Mapping[str, Register],
        models: Mapping[Names, LinkModel],
        progress: bool,
    ) -> None:
        self.study, self.registers, self.models, self.progress = study, dict(registers), models, progress
        self.removed: dict[str, pl.DataFrame] = {}
        self._pairs = list(combinations(self.registers, 2))
        self._results: dict[Names, Linkage | None] = {}

    def deduplicate(self) -> None:
        """Learn from one linkage of each such register what its duplicates look like, and drop them."""
        from linkage.clustering.duplicates import find_duplicates

        results = self._results
        for name in (name for name, spec in self.study.registers.items() if spec.deduplicate):
            for names in sorted((names for names in self._pairs if name in names), key=self._weakness):
                if names not in results:
                    results[names] = self._link(names, "finding duplicates")
                if (result := results[names]) is not None:
                    with naming(f"registers.{name}.deduplicate"):
                        found = find_duplicates(result, "left" if name == names[0] else "right")
                    ids = self.registers[name].ids
                    self.removed[name] = found.select(
                        "row",
                        id=ids.gather(found["row"]),
                        kept_id=ids.gather(found["kept_row"]),
                        probability="probability",
                    )
                    break
        changed = {name: removed for name, removed in self.removed.items() if removed.height}
        self._results = {
            names: result for names, result in results.items() if changed.keys().isdisjoint(names)
        }
        for name, removed in changed.items():
            self.registers[name] = self.registers[name].take(
                kept_rows(len(self.registers[name]), removed["row"])
            )

    def link_all(self) -> list[LinkedPair]:
        pairs = [self._summarise(names, self._link(names, "linking")) for names in self._pairs]
        _check_connected(pairs, list(self.registers))
        return pairs

    def _fields(self, names: Names) -> list[str]:
        return [
            field for field in self.study.fields if all(field in self.registers[n].columns for n in names)
        ]

    def _weakness(self, names: Names) -> tuple[int, int]:
        return -len(self._fields(names)), -min(len(self.registers[name]) for name in names)

    def _settings(self, names: Names) -> LinkSettings:
        """The study's settings without what they say about fields that this pair lacks."""
        settings, absent = self.study.linkage, set(self.study.fields) - set(self._fields(names))
        if not absent:
            return settings
        rules = [
            r for r in settings.blocking or () if not any(field_of(t, self.study.fields) in absent for t in r)
        ]
        levels = {field: level for field, level in settings.levels.items() if field not in absent}
        return replace(settings, blocking=rules or None, levels=levels)

    def _link(self, names: Names, task: str) -> Linkage | None:
        """None if the two have nobody in common and other registers may yet connect them."""
        if names in self._results:
            return self._results.pop(names)
        left, right = (self.registers[name] for name in names)
        place = f"linking {left.name} and {right.name}"
        try:
            with naming(place), bar(f"{task} {left.name}, {right.name}", self.progress) as report:
                return link(
                    left, right, settings=self._settings(names), model=self.models.get(names), progress=report
                )
        except NoEstimateError as error:
            if len(self.registers) > 2 and isinstance(error, NoOverlapError):
                return None
            raise NoEstimateError(
                str(error) if left.name in str(error).split() else f"{place}: {error}"
            ) from None

    def _summarise(self, names: Names, result: Linkage | None) -> LinkedPair:
        details: dict[str, Any] = {"fields": self._fields(names)}
        if result is None:
            left, right = (np.zeros(len(self.registers[name])) for name in names)
            evidence = PairEvidence(
                left=names[0],
                right=names[1],
                pairs=pl.DataFrame(schema=_PAIRS),
                left_partner=left,
                right_partner=right,
                n11=0,
                m11=0.0,
                N11=0.0,
                N11_se=0.0,
            )
            details |= {
                "N11_lower": 0.0,
                "N11_upper": 0.0,
                "blocking_recall": None,
                "weights": [],
                "diagnostics": {},
            }
            warning = (
                "nobody was found on both, so the estimate rests on their overlaps with the other registers"
            )
            return LinkedPair(evidence, None, details | {"warnings": [warning]})
        for key in (
            "N11_lower",
            "N11_upper",
            "blocking_recall",
            "left_duplicates",
            "right_duplicates",
            "diagnostics",
        ):
            details[key] = getattr(result, key)
        is_exact = result.diagnostics.get("method") == "exact"
        details["weights"] = [] if is_exact else result.model.weights().to_dicts()
        details["warnings"] = list(result.warnings)
        return LinkedPair(PairEvidence.from_linkage(result), result.model, details)


def _check_connected(pairs: Sequence[LinkedPair], names: Sequence[str]) -> None:
    """An empty overlap is believed only if the other pairs bear it out and connect every register."""
    empty = [pair.names for pair in pairs if pair.model is None]
    if not empty:
        return
    links: dict[Names, pl.DataFrame] = {}
    for pair in pairs:
        rows = pair.evidence.pairs.filter("linked").select(pl.col("left_row", "right_row").cast(pl.Int64))
        links[pair.names] = rows.select(row="left_row")
        links[pair.names[::-1]] = rows.select(row="right_row")
    for left, right in empty:
        for third in (name for name in names if name not in (left, right)):
            sides = links[third, left], links[third, right]
            both = sides[0].join(sides[1], on="row").height
            if both > max(3, 0.02 * min(side.height for side in sides)):
                raise NoEstimateError(
                    f"no links were found between {left} and {right}, yet {both:,} records of {third} "
                    "link to both. Check that their fields mean the same, or give them more fields in common"
                )
    reached = {names[0]}
    for _ in names:
        reached |= {b for (a, b), rows in links.items() if a in reached and rows.height}
    if apart := [name for name in names if name not in reached]:
        joined = ", ".join(name for name in names if name in reached)
        raise NoEstimateError(
            f"nobody on {', '.join(apart)} was found on {joined}, so there is no overlap to estimate from. "
            "Check that the fields mean the same in all registers, and that they cover the same population"
        )
