"""The population by stratum against the truth, with default settings and no audit.

essnet     the capture histories and N from the three ESSnet registers, by sex and five-year age
coverage   how often 95% intervals cover, on generated registers whose coverage and errors differ by stratum
linkage    the error that linkage alone leaves in histories and strata, against the error that is stated
margins    what each margin model does to over-covered registers
speed      the time of the population stage alone, up to 18 x 2 x 348 strata
"""

from __future__ import annotations

import argparse
import datetime
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from benchmarks.cases import ESSNET_FIELDS, ESSNET_SIZE
from benchmarks.common import Unavailable, data_folder, percent_off, print_table, verdict
from pipelines import run_study
from pipelines.population import PairEvidence, Population, PopulationSettings, estimate_population
from pipelines.results.folder import load_run
from pipelines.synthetic import SCENARIOS, Scenario, World, generate

STRATA = ("age", "sex", "area")
MARGIN_MODELS = {
    "none": None,
    "Total": "total",
    "A": "age",
    "A,S": "age,sex",
    "AS": "age:sex",
    "AS,R": "age:sex,area",
    "AS,SR": "age:sex,sex:area",
    "AS,AR": "age:sex,age:area",
}


@dataclass(frozen=True)
class Linked:
    """A study after linkage, from which the population can be estimated in several ways."""

    sizes: dict[str, int]
    pairs: list[PairEvidence]
    covariates: Mapping[str, pl.DataFrame]
    ids: Mapping[str, pl.Series]

    def estimate(self, by: Sequence[str], **options: Any) -> Population:
        covariates = {name: frame.select(by) for name, frame in self.covariates.items()}
        return estimate_population(self.sizes, self.pairs, covariates, **options)


def link(study: dict[str, Any]) -> Linked:
    with tempfile.TemporaryDirectory() as folder:
        run_study(study | {"model": {"terms": "union", "draws": 50}}, out=folder)
        run = load_run(folder)
        sizes = {name: len(ids) for name, ids in run.ids.items()}
        return Linked(sizes, [pair.evidence for pair in run.pairs], dict(run.covariates), run.ids)


def age_bands(birth: str, year: int) -> dict[str, Any]:
    return {"birth": birth, "on": datetime.date(year, 12, 31), "width": 5, "top": 85}


def link_world(world: World) -> Linked:
    """Age, sex and area are read from the registers, errors and all; the area through the postcode."""
    covariates = {
        "age": age_bands("birth_date", world.scenario.year),
        "sex": {"column": "sex"},
        "area": {"column": "postcode", "lookup": world.postcodes},
    }
    registers = {name: {"data": frame, "id": "id"} for name, frame in world.registers.items()}
    return link({"registers": registers, "fields": world.fields, "covariates": covariates})


def true_counts(world: World) -> pl.DataFrame:
    low = pl.col("age") // 5 * 5
    band = pl.when(low >= 85).then(pl.lit("85+")).otherwise(pl.format("{}-{}", low, low + 4))
    people = world.people.filter("resident").with_columns(age=band)
    return people.group_by(STRATA).agg(count=pl.len()).sort(STRATA)


def beside_truth(estimates: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """Every stratum with people or an estimate: its true `count`, and whether the interval `covers` it."""
    by = [name for name in STRATA if name in estimates.columns]
    both = estimates.join(truth.group_by(by).agg(pl.col("count").sum()), on=by, how="full", coalesce=True)
    slack = 1e-3  # A sum that a margin fixes is met only to rounding.
    inside = pl.col("count").is_between(pl.col("lower") - slack, pl.col("upper") + slack)
    return both.fill_null(0).with_columns(covers=inside)


def link_essnet() -> Linked:
    folder = data_folder("essnet")
    registers = {name: {"path": str(folder / f"{name}.csv"), "id": "id"} for name in ("census", "cis", "prd")}
    covariates = {"sex": {"column": "sex"}, "age": age_bands("dob_year", 2011)}
    return link({"registers": registers, "fields": ESSNET_FIELDS, "covariates": covariates})


def essnet(args: argparse.Namespace) -> bool:
    population = link_essnet().estimate(("sex", "age"))
    names = population.registers
    records = pl.read_csv(data_folder("essnet") / "truth.csv")
    on = records.group_by("person").agg((pl.col("register") == r).any().cast(pl.Int8).alias(r) for r in names)
    histories = population.histories.join(
        on.group_by(names).len(), on=names, how="left", maintain_order="left"
    )
    rows, passed = [], True
    for row in histories.fill_null(0).iter_rows(named=True):
        error = row["count"] - row["len"]
        passed &= abs(error) <= 60
        figures = (f"{row['len']:,}", f"{row['linked']:,.0f}", f"{row['count']:,.0f} ± {row['se']:.0f}")
        label = "".join(str(row[name]) for name in names)
        rows.append([label, *figures, f"{round(error):+}", verdict(abs(error) <= 60)])
    off, uncorrected = percent_off(population.estimate, ESSNET_SIZE), population.steps["estimate"][1]
    interval = f"{population.estimate:,.0f} ({population.lower:,.0f} to {population.upper:,.0f})"
    rows.append(
        ["N", f"{ESSNET_SIZE:,}", f"{uncorrected:,.0f}", interval, f"{off:+.2f}%", verdict(abs(off) <= 0.5)]
    )
    header = ("census, cis, prd", "truth", "as linked", "corrected", "error", "within 60, or 0.5%")
    print_table("Three ESSnet registers by sex and five-year age", header, rows)
    print(f"\nModel: `{population.model}`")
    return passed and abs(off) <= 0.5


def coverage_scenarios() -> dict[str, Scenario]:
    two = SCENARIOS["strata"]
    third = replace(two.sources["b"], coverage=0.6)
    thin = {name: replace(source, coverage=source.coverage - 0.4) for name, source in two.sources.items()}
    return {
        "two registers": two,
        "two, 2.5 times the errors": two.noisier(2.5),
        "two, covering 50% and 40%": replace(two, sources=thin),
        "three registers": replace(two, sources={**two.sources, "c": third}),
    }


def coverage(args: argparse.Namespace) -> bool:
    rows, biases, passed = [], [], True
    for name, scenario in coverage_scenarios().items():
        found: dict[str, list[pl.DataFrame]] = {"age × sex × area": [], "age × sex": [], "area": []}
        totals = []
        for seed in range(1, args.replications + 1):
            world = generate(scenario, size=args.size, seed=seed)
            population, truth = link_world(world).estimate(STRATA), true_counts(world)
            tables = (population.strata, population.age_sex, population.totals["area"])
            for frames, table in zip(found.values(), tables, strict=True):
                frames.append(beside_truth(table, truth))
            totals.append((world.size, population.estimate, population.lower, population.upper))
        total = pl.DataFrame(totals, schema=["count", "estimate", "lower", "upper"], orient="row")
        biases.append(f"{percent_off(total['estimate'].mean(), args.size):+.2f}% ({name})")
        found["total"] = [total.with_columns(covers=pl.col("count").is_between("lower", "upper"))]
        for level, frames in found.items():
            cells, judged = pl.concat(frames), level != "total"
            covered, mean = cells["covers"].mean(), cells["count"].mean()
            error = ((cells["estimate"] - cells["count"]) ** 2).mean() ** 0.5 / mean
            reach = (cells["upper"] - cells["lower"]).mean() / 2 / mean
            passed &= covered >= 0.9 or not judged
            figures = (f"{len(cells):,}", f"{covered:.1%}", f"±{reach:.1%}", f"{error:.1%}")
            rows.append([name, level, *figures, verdict(covered >= 0.9) if judged else ""])
    header = ("registers", "by", "intervals", "cover", "mean half-width", "RMS error", "at least 90%")
    print_table(f"95% intervals, {args.replications} runs of {args.size:,} people", header, rows)
    print(f"\nMean error of the total: {', '.join(biases)}")
    return passed


def perfect(pair: PairEvidence, world: World, ids: Mapping[str, pl.Series]) -> PairEvidence:
    """The true matches as links. They keep their weights, from which the covariates' errors are learnt."""
    matches, sides = world.matches(pair.left, pair.right), {"left": pair.left, "right": pair.right}
    rows = matches.select(
        pl.col(f"{side}_id").replace_strict(ids[name], range(len(ids[name]))).alias(f"{side}_row")
        for side, name in sides.items()
    ).cast(pair.pairs["left_row"].dtype)
    links = rows.join(pair.pairs, on=rows.columns, how="left")
    links = links.with_columns(pl.col("weight").fill_null(0), probability=1.0, linked=True)
    partners = {
        f"{side}_partner": np.bincount(rows[f"{side}_row"], minlength=len(ids[name])).astype(float)
        for side, name in sides.items()
    }
    counts = dict.fromkeys(("n11", "m11", "N11"), len(rows))
    return replace(pair, pairs=links, N11_se=0.0, draws=None, **counts, **partners)


def linkage(args: argparse.Namespace) -> bool:
    """Each pair is given its true overlap, so that what remains is the error of placing it."""
    three = coverage_scenarios()["three registers"]
    four = replace(three, sources={**three.sources, "d": replace(three.sources["c"], coverage=0.5)})
    rows, passed = [], True
    for scenario in (SCENARIOS["strata"], three, four):
        histories, areas = [], []
        for seed in range(1, args.replications + 1):
            world = generate(scenario.noisier(2.5), size=args.size, seed=seed)
            linked = link_world(world)
            true = [perfect(pair, world, linked.ids) for pair in linked.pairs]
            known = [
                replace(pair, N11=each.N11, N11_se=1.0, draws=None)
                for pair, each in zip(linked.pairs, true, strict=True)
            ]
            settings = PopulationSettings(model=",".join(f"{name}:area" for name in linked.sizes))
            found, best = (
                replace(linked, pairs=p).estimate(["area"], settings=settings) for p in (known, true)
            )
            histories.append(found.histories.with_columns(error=pl.col("count") - best.histories["count"]))
            stated = pl.col("se") * pl.col("share_linkage").sqrt()
            areas.append(
                found.strata.with_columns(error=pl.col("estimate") - best.strata["estimate"], se=stated)
            )
        rows.append([len(scenario.sources)])
        for frames in (histories, areas):
            error, se = np.sqrt(np.mean(pl.concat(frames)["error", "se"].to_numpy() ** 2, axis=0))
            rows[-1] += [f"{error:.1f}", f"{se:.1f}"]
            passed &= error <= 1.5 * se
    header = ("registers", "RMS error of a history", "stated", "RMS error of an area", "stated")
    print_table(f"People, against perfect linkage; {args.replications} runs of {args.size:,}", header, rows)
    return passed


def margins(args: argparse.Namespace) -> bool:
    results: dict[str, list[list[float]]] = {name: [] for name in MARGIN_MODELS}
    parameters = {}
    for seed in range(1, args.replications + 1):
        world = generate(replace(SCENARIOS["overcovered"], areas=40), size=2 * args.size, seed=seed)
        linked, truth, chosen = link_world(world), true_counts(world), None
        for name, model in MARGIN_MODELS.items():
            given = None if model is None else {"truth": truth}
            settings = PopulationSettings(model=chosen, margin_model=model, draws=300)
            fitted = linked.estimate(STRATA, settings=settings, margins=given, reference=truth)
            chosen, cells = fitted.model, beside_truth(fitted.strata, truth)
            own = np.nan
            if model is not None:
                settings = replace(settings, offset="a", draws=50)
                register = linked.estimate(STRATA, settings=settings, margins=given, reference=truth)
                own, parameters[name] = register.evaluation.share_within, fitted.adjustment["parameters"]
            error = (cells["estimate"] - cells["count"]).abs().sum() / cells["count"].sum()
            areas = beside_truth(fitted.totals["area"], truth)["covers"].mean()
            results[name].append([fitted.evaluation.share_within, own, error, cells["covers"].mean(), areas])
    header = ("margin model", "parameters", "areas within 3.8%", "the same, register a as offset")
    header += ("mean error of a stratum", "strata covered", "areas covered")
    rows = [
        [name, parameters.get(name, ""), *("" if np.isnan(x) else f"{x:.1%}" for x in np.mean(runs, axis=0))]
        for name, runs in results.items()
    ]
    title = f"Over-covered registers, {args.replications} runs of {2 * args.size:,} people in 40 areas"
    print_table(title, header, rows)
    return True


def speed(args: argparse.Namespace) -> bool:
    two, three = (coverage_scenarios()[name] for name in ("two registers", "three registers"))
    rows = []
    for scenario, size in ((two, 25_000), (three, 25_000), (replace(two, areas=348), 500_000)):
        world = generate(scenario, size=size)
        linked, truth = link_world(world), true_counts(world)
        seconds = []
        adjusted = {
            "margins": {"truth": truth},
            "settings": PopulationSettings(margin_model=MARGIN_MODELS["AS,SR"]),
        }
        for by, options in ((STRATA[:2], {}), (STRATA, {}), (STRATA, adjusted)):
            start = time.process_time()
            linked.estimate(by, **options)
            seconds.append(f"{time.process_time() - start:.1f} s")
        rows.append([len(linked.sizes), f"{size:,}", scenario.areas, *seconds])
    header = ("registers", "people", "areas", "18 × 2", "18 × 2 × areas", "and adjusted to AS,SR")
    print_table("Processor time of the population stage", header, rows)
    return True


PARTS = {"essnet": essnet, "coverage": coverage, "linkage": linkage, "margins": margins, "speed": speed}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--replications", type=int, default=5, help="runs of a generated case (5)")
    parser.add_argument("--size", type=int, default=50_000, help="people in one; margins doubles it (50,000)")
    args = parser.parse_args()
    if min(args.replications, args.size) < 1:
        parser.error("replications and size must be at least 1")
    try:
        return 0 if PARTS[args.part](args) else 1
    except Unavailable as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    sys.exit(main())
