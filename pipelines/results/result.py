"""The result of a run: the content of result.json, and its tables as frames."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import polars as pl

from estimation.correction.evidence import PairEvidence
from estimation.correction.rates import optimal_rates
from estimation.tables.persons import list_persons
from pipelines import __version__
from pipelines.assessment.methods import describe_methods
from pipelines.assessment.ranking import OUTDATED_BY_AUDIT, ranked, says
from pipelines.assessment.verdict import judge
from pipelines.results.folder import StoredRun, plain
from pipelines.results.pairs import LinkedPair, Names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pipelines.population import Population

FORMAT = 1

_BLOCK = 1 << 18


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `run_study` and `link_study` give. `summary` is the content of result.json.

    Each table is that of the file of its name: a pandas frame if a register was given as one, else polars.
    After `link_study` there are only `links`, `pairs`, `duplicates`, `persons`, `warnings`, `summary` and
    `figures`. In a notebook the result shows as its verdict and a table.
    """

    summary: dict[str, Any]
    _run: StoredRun
    _population: Population | None
    _evidence: Sequence[PairEvidence]

    @property
    def estimate(self) -> float:
        return self._estimated().estimate

    @property
    def lower(self) -> float:
        return self._estimated().lower

    @property
    def upper(self) -> float:
        return self._estimated().upper

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    @property
    def pairs(self) -> Any:
        """One row of counts and rates for each pair of registers."""
        keys = "left right n1 n2 n11 m11 N11 N11_se alpha beta1 beta2 source petersen corrected".split()  # noqa: SIM905
        return self._frame(pl.DataFrame({key: [pair[key] for pair in self.summary["pairs"]] for key in keys}))

    @property
    def links(self) -> Any:
        return self._frame(pl.concat(link_blocks(self._run)), "left_id", "right_id")

    @property
    def duplicates(self) -> Any:
        return self._frame(duplicates_table(self._run), "id", "kept_id")

    @property
    def persons(self) -> Any:
        return self._frame(persons_table(self._run, self._evidence, self._population), "id")

    @property
    def table(self) -> Any:
        return self._frame(self._estimated().table)

    @property
    def population(self) -> Any:
        return self._frame(self._estimated().strata)

    def figures(self) -> dict[str, Figure]:
        """The report's charts as new matplotlib figures, by name. `link_study` has those of weights."""
        from pipelines.report.charts import figures

        return figures(self.summary, self._population, self._run.outside.geojson)

    def _repr_html_(self) -> str:
        from pipelines.report.page import render_notebook

        return render_notebook(self.summary)

    def __str__(self) -> str:
        from pipelines.results.summary import describe

        return describe(self.summary)

    def __repr__(self) -> str:
        if not self._evidence:
            return f"<Result: {self.summary['registers'][0]['people']:,.0f} people>"
        if self._population is None:
            return f"<Result: {sum(pair['n11'] for pair in self.summary['pairs']):,} links>"
        return f"<Result: {self.estimate:,.0f} people ({self.lower:,.0f} to {self.upper:,.0f})>"

    def _estimated(self) -> Population:
        if self._population is None:
            raise AttributeError("link_study does not estimate the population; use run_study")
        return self._population

    def _frame(self, frame: pl.DataFrame, *id_columns: str) -> Any:
        """The frame in the caller's library, with ids that join to whole-number ids of the input."""
        run = self._run
        if all(
            spec.id is None or (name in run.frames and run.frames[name][spec.id].dtype.is_integer())
            for name, spec in run.study.registers.items()
        ):
            frame = frame.with_columns(pl.col(column).cast(pl.Int64) for column in id_columns)
        given = (spec.source.frame for spec in run.study.registers.values())
        return frame.to_pandas() if any(hasattr(each, "iloc") for each in given) else frame


def link_blocks(run: StoredRun) -> Iterator[pl.DataFrame]:
    """The rows of links.csv, in blocks that take little memory. There is at least one."""
    if not run.pairs:
        ends = (f"{side}_{key}" for side in ("left", "right") for key in ("register", "id"))
        yield pl.DataFrame(schema={**dict.fromkeys(ends, pl.String), "probability": pl.Float64})
    for pair in run.pairs:
        left, right = pair.names
        pairs = pair.evidence.pairs
        for start in range(0, max(pairs.height, 1), _BLOCK):
            links = pairs.slice(start, _BLOCK).filter("linked")
            yield links.select(
                left_register=pl.repeat(left, pl.len()),
                left_id=run.ids[left].gather(links["left_row"]).cast(pl.String),
                right_register=pl.repeat(right, pl.len()),
                right_id=run.ids[right].gather(links["right_row"]).cast(pl.String),
                probability=pl.col("probability").cast(pl.Float64).round(6),
            )


def duplicates_table(run: StoredRun) -> pl.DataFrame:
    schema = {"register": pl.String, "id": pl.String, "kept_id": pl.String, "probability": pl.Float64}
    tables = [
        removed.with_columns(pl.col("probability").round(6), register=pl.lit(name))
        .select(*schema)
        .cast(pl.Schema(schema))
        for name, removed in run.removed.items()
    ]
    return pl.concat([pl.DataFrame(schema=schema), *tables])


def persons_table(
    run: StoredRun, evidence: Sequence[PairEvidence], population: Population | None
) -> pl.DataFrame:
    """The content of persons.csv, which follows an audit's answers."""
    if population is not None:
        return list_persons(population.persons, run.ids, run.removed)
    from linkage.clustering.persons import resolve_persons

    links = {(pair.left, pair.right): pair.reviewed_pairs() for pair in evidence}
    found = resolve_persons({name: len(ids) for name, ids in run.ids.items()}, links, ids=run.ids)
    rows = pl.DataFrame(dict(zip(found.registers, found.rows.T, strict=True)))
    return list_persons(rows.select(pl.all().replace(-1, None)), run.ids, run.removed)


def summarise(
    run: StoredRun,
    evidence: Sequence[PairEvidence],
    population: Population | None,
    audits: Mapping[Names, Mapping[str, Any]],
    warnings: Sequence[str],
    hashed: bool,
) -> dict[str, Any]:
    """The content of result.json."""
    study = run.study
    said = list(run.warnings)
    for pair, current in zip(run.pairs, evidence, strict=True):
        outdated = OUTDATED_BY_AUDIT if current.source == "audit" else ()
        texts = [text for text in pair.details["warnings"] if not says(text, outdated)]
        said += [f"{' and '.join(pair.names)}: {text}" if len(run.pairs) > 1 else text for text in texts]
    summary: dict[str, Any] = {"format": FORMAT, "version": __version__, "command": run.command}
    settings = {"seed": study.seed, "linkage": asdict(study.linkage)}
    if population is not None:
        summary["population"] = population.summary()
        settings["population"] = asdict(study.population)
        said += population.warnings
    summary |= {
        "pairs": [
            _pair(p, current, audits.get(p.names)) for p, current in zip(run.pairs, evidence, strict=True)
        ],
        "warnings": ranked([*said, *warnings]),
        "registers": run.registers,
        "inputs": run.inputs,
        "fingerprint": run.fingerprint if hashed else None,
        "study": study.document,
        "settings": settings,
    }
    summary = plain(summary)
    opening = {key: summary[key] for key in ("format", "version", "command")}
    verdict = judge(summary, _if_dependent(population))
    return opening | {"verdict": verdict} | summary | {"methods": describe_methods(summary)}


def _if_dependent(population: Population | None) -> float | None:
    if population is None:
        return None
    return next(iter(population.sensitivity.filter(odds_ratio=2)["estimate"]), None)


def _pair(pair: LinkedPair, evidence: PairEvidence, audit: Mapping[str, Any] | None) -> dict[str, Any]:
    n1, n2, n11, overlap = evidence.n1, evidence.n2, evidence.n11, evidence.N11
    left, right, both = evidence.counts()
    entry: dict[str, Any] = {"left": evidence.left, "right": evidence.right, "n1": n1, "n2": n2}
    entry |= {"n11": n11, "m11": evidence.m11, "N11": overlap, "alpha": None, "beta1": None, "beta2": None}
    if overlap > 0:
        possible = min(overlap, n1, n2)
        entry |= asdict(optimal_rates(n1, n2, n11, max(min(evidence.m11, n11, possible), 0), possible))
    entry |= {
        "source": evidence.source,
        "petersen": n1 * n2 / n11 if n11 else None,
        "corrected": left * right / both if both > 0 else None,
        "N11_se": evidence.N11_se,
        **{key: value for key, value in pair.details.items() if key != "warnings"},
    }
    if not evidence.is_linked:
        entry |= {"N11": None, "N11_se": None}
    if evidence.source == "audit":
        reach = 1.96 * evidence.N11_se
        lower, upper = evidence.N11_limits or (overlap - reach, overlap + reach)
        entry |= {"N11_lower": max(lower, 0.0), "N11_upper": min(upper, n1, n2)}
        entry["before_audit"] = {key: getattr(pair.evidence, key) for key in ("m11", "N11", "N11_se")}
    if audit is not None:
        entry |= {key: audit[key] for key in ("N11_lower", "N11_upper") if key in audit} | {"audit": audit}
    return entry
