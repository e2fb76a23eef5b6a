"""The experiment of de Wolf, van der Laan and Zult (2019), with reviews simulated from the truth.

    python -m benchmarks.paper_audit [paper] [default] [--replications 100] [--jobs 2]

"paper" repeats their own set-up, and "default" runs popsize's linker and audit on the same draws.
The exit status is 1 if the default misses a target.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import polars as pl

import linkage
from benchmarks.cases import PAPER_EM, PAPER_SIZE, paper
from benchmarks.common import Case, Unavailable, data_folder, print_table, verdict
from linkage.audit import NO_PARTNER, Predictions, draw_sample, estimate_errors
from linkage.audit.logistic import count_patterns, field_codes
from linkage.methods.classic import fit_classic
from pipelines.audit.applying import Audited
from pipelines.errors import NoEstimateError
from pipelines.population import PairEvidence, estimate_population

REVIEWS = 200
FURTHER_SAMPLES = 10  # of each linkage, for a test of bias that one sample each is too noisy for
ROWS = list(PAPER_EM)
PUBLISHED_REPLICATIONS = 100
# Table 4: the mean and standard deviation of the error of N, row by row.
PUBLISHED = {
    "A: perfect linkage": [(8, 11), (11, 32), (23, 76), (-18, 269), (66, 624)],
    "Petersen": [(1399, 38), (1193, 66), (1054, 125), (-130, 259), (-861, 546)],
    "B: EM": list(PAPER_EM.values()),
    "C: logistic": [(19, 262), (19, 244), (23, 259), (-51, 611), (-13, 1177)],
    "D: direct": [(30, 225), (25, 205), (38, 198), (37, 764), (450, 1710)],
}
CORRECTIONS = ("B: EM", "C: logistic", "D: direct")
FIRST_ROW_RMSE = 140
LEAST_COVERAGE = 0.92
# Limits in standard errors that all of 5 rows, and all of 50 figures, stay within in 95% of benchmarks.
BIAS_LIMIT, AGREEMENT_LIMIT = 2.58, 3.29

Figures = dict[str, float]


def true_partners(case: Case, side: str) -> np.ndarray:
    """The simulated reviewer: for each record of one side, the row of its partner."""
    own, other = ("left", "right") if side == "left" else ("right", "left")
    others = getattr(case, other).select(pl.col("id").alias(f"{other}_id")).with_row_index("partner")
    partners = case.matches.join(others, on=f"{other}_id").select("partner", id=f"{own}_id")
    found = getattr(case, own).join(partners, on="id", how="left", maintain_order="left")
    return found["partner"].cast(pl.Int64).fill_null(NO_PARTNER).to_numpy()


def paper_setup(f1: float, f2: float, seed: int) -> Figures:
    """Equality, missing as disagreement, no blocking, and one-to-one links where all three fields agree."""
    case = paper(f1, f2, seed)
    registers = linkage.clean(case.left, case.fields), linkage.clean(case.right, case.fields)
    codes = field_codes(*registers)
    counts, _ = count_patterns(*codes, np.zeros(0, np.intp))
    levels = np.arange(len(counts)) >> np.arange(len(codes[0]))[:, None] & 1
    fit = fit_classic(levels, counts, share=0.5 / len(case.left), max_iterations=200_000)

    # Rows are in random order, so pairing those of one date by their turn breaks ties at random.
    key = ["day", "month", "year", "turn"]
    left, right = (
        pl.DataFrame(dict(zip(key, side, strict=False)))
        .with_row_index(name)
        .filter(pl.min_horizontal(key[:3]) > 0)
        .with_columns(turn=pl.int_range(pl.len()).over(key[:3]))
        for name, side in zip(("left_row", "right_row"), codes, strict=True)
    )
    pairs = left.join(right, on=key).with_columns(probability=fit.probabilities[-1], linked=True)
    partners = [
        np.bincount(pairs[f"{side}_row"], pairs["probability"], len(getattr(case, side)))
        for side in ("left", "right")
    ]
    linked = argparse.Namespace(pairs=pairs, left_partner=partners[0], right_partner=partners[1])
    predictions = Predictions.from_linkage(linked)
    sample = draw_sample(predictions, REVIEWS, design="simple", seed=seed)
    answers = true_partners(case, predictions.side)[sample.rows]
    logistic, direct = (
        estimate_errors(predictions, sample, answers, method=method, registers=registers).N11.estimate
        for method in ("logistic", "direct")
    )
    overlaps = len(case.matches), pairs.height, counts @ fit.probabilities, logistic, direct
    return {name: case.petersen(each) - case.size for name, each in zip(PUBLISHED, overlaps, strict=True)}


def default_setup(f1: float, f2: float, seed: int) -> Figures:
    """What `popsize run`, `audit draw` and `audit apply` give. A run without an estimate has no figures."""
    case = paper(f1, f2, seed)
    try:
        result = linkage.link(case.left, case.right, case.fields, left_id="id", right_id="id")
        evidence = PairEvidence.from_linkage(result, left="left", right="right")
        predictions = Predictions.from_linkage(evidence)
        truth = true_partners(case, predictions.side)
        sample, simple = (
            draw_sample(predictions, REVIEWS, design=d, seed=seed) for d in ("targeted", "simple")
        )
        answers = truth[sample.rows]
        rates = estimate_errors(predictions, sample, answers)
        audited = Audited(side=predictions.side, rates=rates, rows=sample.rows, partners=answers, origin={})
        population = estimate_population(
            {"left": result.n1, "right": result.n2}, [audited.evidence(evidence)]
        )
    except NoEstimateError:
        return {"covered": 0.0}
    overlap, true_links = len(case.matches), ((truth == predictions.link) & (truth >= 0)).sum()
    false_links = result.n11 - true_links
    actual = {
        "N11": overlap,
        "m11": true_links,
        "alpha": true_links / overlap,
        "precision": true_links / result.n11,
        "beta1": false_links / (2 * (result.n1 - overlap)),
        "beta2": false_links / (2 * (result.n2 - overlap)),
    }
    further = [
        draw_sample(predictions, REVIEWS, seed=seed + k * 10**6) for k in range(1, FURTHER_SAMPLES + 1)
    ]
    overlaps = [estimate_errors(predictions, each, truth[each.rows]).N11.estimate for each in further]
    limits = {name: getattr(rates, name) for name in actual}
    return {
        "error": population.estimate - case.size,
        "covered": population.lower <= case.size <= population.upper,
        "further": 100 * (np.mean(overlaps) / overlap - 1),
        "width": population.upper - population.lower,
        "simple": case.petersen(estimate_errors(predictions, simple, truth[simple.rows]).N11.estimate)
        - case.size,
        **{f"{name} covered": limits[name].lower <= actual[name] <= limits[name].upper for name in actual},
    }


def replicate(setup: Callable[[float, float, int], Figures], count: int, jobs: int) -> Iterator[pl.DataFrame]:
    """For each row of the table, the figures of every replication. No two rows share a draw."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
        os.environ.setdefault(name, "1")
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        rows = [
            [pool.submit(setup, *row, place * 100_000 + seed) for seed in range(1, count + 1)]
            for place, row in enumerate(ROWS)
        ]
        for futures in rows:
            figures = [{key: float(value) for key, value in each.result().items()} for each in futures]
            yield pl.DataFrame(figures, infer_schema_length=None)


def spread(errors: pl.Series) -> str:
    return f"{errors.mean():,.0f} ({errors.std():,.0f})"


def rmse(errors: pl.Series) -> float:
    """Infinite if a run gave no estimate."""
    return float(np.sqrt(np.mean(errors.fill_null(np.inf).to_numpy() ** 2)))


def bias(errors: pl.Series) -> tuple[float, float]:
    """The mean error and its standard error."""
    values = errors.drop_nulls().to_numpy()
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def agrees(errors: pl.Series, mean: float, deviation: float) -> bool:
    """Whether both the mean and the standard deviation are within the simulation error of the two studies."""
    values = errors.to_numpy()
    own, shares = values.std(ddof=1), np.array([1 / len(values), 1 / PUBLISHED_REPLICATIONS])
    kurtosis = max(np.mean((values - values.mean()) ** 4) / values.var() ** 2, 3)
    means = (values.mean() - mean) / np.sqrt(shares @ [own**2, deviation**2])
    deviations = np.log(own / deviation) / np.sqrt((kurtosis - 1) / 4 * shares.sum())
    return max(abs(means), abs(deviations)) <= AGREEMENT_LIMIT


def report_paper(count: int, jobs: int) -> bool:
    def lines() -> Iterator[list[str]]:
        for place, figures in enumerate(replicate(paper_setup, count, jobs)):
            published = {name: rows[place] for name, rows in PUBLISHED.items()}
            ours = [
                spread(figures[n]) + ("" if agrees(figures[n], *published[n]) else " †") for n in published
            ]
            yield [
                "{:g}, {:g}".format(*ROWS[place]),
                "published",
                *("{:,} ({:,})".format(*p) for p in published.values()),
            ]
            yield ["", "popsize", *ours]

    title = f"The paper's set-up: error of N in {count} replications, mean (standard deviation)"
    print_table(title, ["f1, f2", "", *PUBLISHED], lines())
    print(f"\n† The mean or the s.d. is over {AGREEMENT_LIMIT} standard errors from the published one.")
    return True


def report_default(count: int, jobs: int) -> bool:
    rows: list[pl.DataFrame] = []
    best = [min(np.hypot(*PUBLISHED[name][place]) for name in CORRECTIONS) for place in range(len(ROWS))]

    def lines() -> Iterator[list[str]]:
        for place, figures in enumerate(replicate(default_setup, count, jobs)):
            rows.append(figures)
            yield [
                "{:g}, {:g}".format(*ROWS[place]),
                spread(figures["error"]),
                f"**{rmse(figures['error']):,.0f}**",
                f"{best[place]:,.0f}",
                f"{figures['covered'].mean():.0%}",
                f"{figures['width'].median():,.0f}",
                f"{rmse(figures['simple']):,.0f}",
                "{:+.2f}% ({:.2f})".format(*bias(figures["further"])),
            ]

    header = ["f1, f2", "mean (s.d.)", "RMSE", "RMSE, paper's best of B, C, D", "covered", "median width"]
    header += ["RMSE, simple sample", "bias of N11, further samples (s.e.)"]
    print_table(f"The default: error of N = {PAPER_SIZE:,} in {count} replications", header, lines())
    everything = pl.concat(rows, how="diagonal")
    names = [name for name in everything.columns if name.endswith(" covered")]
    print_table(
        f"Coverage of the audit's 95% intervals in all {everything.height} runs",
        [name.removesuffix(" covered") for name in names],
        [[f"{everything[name].fill_null(0).mean():.1%}" for name in names]],
    )
    of_n, of_n11 = (max(abs(np.divide(*bias(row[name]))) for row in rows) for name in ("error", "further"))
    first, coverage = rmse(rows[0]["error"]), everything["covered"].to_numpy().mean()
    ratio = max(rmse(row["error"]) / limit for row, limit in zip(rows, best, strict=True))
    targets = [
        (f"every row's bias of N within {BIAS_LIMIT} standard errors", f"{of_n:.2f}", of_n <= BIAS_LIMIT),
        ("the same for N11 in the further samples", f"{of_n11:.2f}", of_n11 <= BIAS_LIMIT),
        (f"RMSE of the first row at most {FIRST_ROW_RMSE}", f"{first:,.0f}", first <= FIRST_ROW_RMSE),
        ("every row's RMSE at most that of the paper's best", f"{ratio:.2f} times it", ratio <= 1),
        (f"coverage of N at least {LEAST_COVERAGE:.0%}", f"{coverage:.1%}", coverage >= LEAST_COVERAGE),
    ]
    print_table("Targets", ["target", "measured", ""], [(a, b, verdict(ok)) for a, b, ok in targets])
    return all(ok for _, _, ok in targets)


def main() -> int:
    reports = {"paper": report_paper, "default": report_default}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="paper, default, or both")
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 8), help="processes")
    args = parser.parse_args()
    if set(args.parts) - set(reports) or args.replications < 2 or args.jobs < 1:
        parser.error("the parts are paper and default, with at least 2 replications and 1 job")
    try:
        data_folder("essnet")
    except Unavailable as error:
        parser.error(str(error))
    passed = [reports[part](args.replications, args.jobs) for part in args.parts or reports]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
