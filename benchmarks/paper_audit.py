"""The experiment of de Wolf, van der Laan and Zult (2019), with reviews simulated from the truth.

    python -m benchmarks.paper_audit [--replications 100] [--jobs 2]

This repeats their own set-up. `benchmarks.audit` runs popsize's linker and audit on the same draws.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import polars as pl

import linkage
from benchmarks.cases import PAPER_EM, paper
from benchmarks.common import Case, Unavailable, data_folder, print_table
from linkage.audit import NO_PARTNER, Predictions, draw_sample, estimate_errors
from linkage.audit.logistic import count_patterns, field_codes
from linkage.methods.classic import fit_classic

REVIEWS = 200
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
AGREEMENT_LIMIT = 3.29  # standard errors, which all of 50 figures stay within in 95% of benchmarks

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


def replicate(count: int, jobs: int) -> Iterator[pl.DataFrame]:
    """For each row of the table, the figures of every replication. No two rows share a draw."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
        os.environ.setdefault(name, "1")
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        rows = [
            [pool.submit(paper_setup, *row, place * 100_000 + seed) for seed in range(1, count + 1)]
            for place, row in enumerate(ROWS)
        ]
        for futures in rows:
            figures = [{key: float(value) for key, value in each.result().items()} for each in futures]
            yield pl.DataFrame(figures, infer_schema_length=None)


def spread(errors: pl.Series) -> str:
    return f"{errors.mean():,.0f} ({errors.std():,.0f})"


def agrees(errors: pl.Series, mean: float, deviation: float) -> bool:
    """Whether both the mean and the standard deviation are within the simulation error of the two studies."""
    values = errors.to_numpy()
    own, shares = values.std(ddof=1), np.array([1 / len(values), 1 / PUBLISHED_REPLICATIONS])
    kurtosis = max(np.mean((values - values.mean()) ** 4) / values.var() ** 2, 3)
    means = (values.mean() - mean) / np.sqrt(shares @ [own**2, deviation**2])
    deviations = np.log(own / deviation) / np.sqrt((kurtosis - 1) / 4 * shares.sum())
    return max(abs(means), abs(deviations)) <= AGREEMENT_LIMIT


def report_paper(count: int, jobs: int) -> None:
    def lines() -> Iterator[list[str]]:
        for place, figures in enumerate(replicate(count, jobs)):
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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 8), help="processes")
    args = parser.parse_args()
    if args.replications < 2 or args.jobs < 1:
        parser.error("there must be at least 2 replications and 1 job")
    try:
        data_folder("essnet")
    except Unavailable as error:
        parser.error(str(error))
    report_paper(args.replications, args.jobs)
    return 0


if __name__ == "__main__":
    sys.exit(main())
