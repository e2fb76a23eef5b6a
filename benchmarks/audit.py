"""Does an audit help? Audits of 200 records, by simulated reviewers who overlook 0 to 2% of partners.

    python -m benchmarks.audit [generated] [paper] [scoreboard] [--details] [--cache FOLDER]

Surprising answers and a tenth of all get a second review, and disputes are settled rightly. docs/audit.md
explains the columns. Linking takes most of the time: `--cache` keeps the linkages, and must be emptied when
the linker changes. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks import audit_cases
from benchmarks.audit_cases import Linked
from benchmarks.cases import PAPER_EM
from benchmarks.common import Unavailable, data_folder, print_table, verdict
from linkage.audit import (
    NO_PARTNER,
    UNDECIDED,
    Interval,
    Predictions,
    Sample,
    combine_answers,
    estimate_errors,
)
from linkage.audit.combining import Overlap
from linkage.audit.relinking import relink
from linkage.audit.reviews import Reviews
from linkage.audit.rounds import Outlook, choose_rechecks
from pipelines.audit.improving import learn

REVIEWS, MOST_OVERLOOKED = 200, 0.02
COVERAGE, WIDTH_RATIO, FIRST_ROW_RMSE = (0.92, 0.98), 1.1, 90
GOOD = 0.03  # a good linkage has an interval that covers, and is at most this share of N11 wide

ESTIMATES = ("model", "combined", "answers alone")
VARIANTS = ("one review", "both overlook the same", "two rounds")
HEADER = ["", "linkages", "audits", *(f"RMSE: {name}" for name in ESTIMATES)]
HEADER += [*(f"cover: {name}" for name in ESTIMATES), "width ratio"]

Target = tuple[str, str, bool]


class Reviewers:
    """What two reviews would say of every record."""

    def __init__(self, truth: NDArray[np.intp], rng: np.random.Generator) -> None:
        overlooked = rng.random((2, len(truth))) < rng.uniform(0, MOST_OVERLOOKED)
        self.truth, (self.first, self.second) = truth, np.where(overlooked, NO_PARTNER, truth)

    def review(self, predictions: Predictions, sample: Sample, seed: int, *, alike: bool = False) -> Reviews:
        rows, first = sample.rows, self.first[sample.rows]
        is_chosen = np.isin(rows, [*choose_rechecks(predictions, rows, first, seed=seed)])
        second = np.where(is_chosen, first if alike else self.second[rows], UNDECIDED)
        settled = np.where(is_chosen & (first != second), self.truth[rows], UNDECIDED)
        # Of two repeats in the sample, only one can be given the partner.
        is_first = pl.Series(self.truth[rows]).is_first_distinct().to_numpy()
        return Reviews(
            *(np.where(is_first, each, np.minimum(each, NO_PARTNER)) for each in (first, second, settled))
        )


def simulate(linked: Linked, audits: int, details: bool) -> Iterator[dict[str, float | str]]:
    """Errors are of N = n1 n2 / N11: in people where N is known, else in percent of perfect linkage."""
    pair = linked.run.pairs[0]
    evidence, predictions = pair.evidence, Predictions.from_linkage(pair.evidence)
    truth = linked.partners(predictions)
    matches, true_links = int((truth >= 0).sum()), int(((truth == predictions.link) & (truth >= 0)).sum())
    overlap, outlook = Overlap(predictions), Outlook(predictions)
    _, low, high = astuple(predictions.overlap)

    def scored(name: str, found: Interval) -> dict[str, float]:
        error = 100 * (matches / max(found.estimate, 1) - 1)
        if linked.size:
            error = evidence.n1 * evidence.n2 / max(found.estimate, 1) - linked.size
        covers, width = found.lower <= matches <= found.upper, max(found.upper - found.lower, 1)
        return {name: error, f"{name} covers": float(covers), f"{name} width": width / max(high - low, 1)}

    def combined(name: str, sample: Sample, reviews: Reviews) -> dict[str, float]:
        return scored(name, overlap.interval(overlap.posterior(sample.rows, reviews)))

    def detailed(reviewers: Reviewers, sample: Sample, reviews: Reviews, seed: int) -> dict[str, float]:
        m11 = combine_answers(
            predictions, sample, reviews.first, second=reviews.second, settled=reviews.settled
        ).m11
        half = outlook.draw(REVIEWS // 2, seed=seed)
        later = Outlook(predictions, half, reviewers.review(predictions, half, seed))
        whole = later.draw(REVIEWS // 2, seed=seed)
        lesson = learn(linked.run, pair, predictions, sample.rows, reviews, print)
        chances = lesson.probability if lesson else predictions.pairs["probability"].to_numpy()
        links = relink(predictions, chances, sample.rows, reviews.answers, 0.5)
        found = (truth[links["row"].to_numpy()] == links["other_row"].to_numpy()).sum()
        return {
            **combined(VARIANTS[0], sample, Reviews.once(reviews.first)),
            **combined(VARIANTS[1], sample, reviewers.review(predictions, sample, seed, alike=True)),
            **combined(VARIANTS[2], whole, reviewers.review(predictions, whole, seed)),
            **scored("forecast", later.expect(whole)),
            "errors": float(evidence.n11 + matches - 2 * true_links),
            "errors after": float(len(links) + matches - 2 * found),
            "m11 covers": float(m11.lower <= true_links <= m11.upper),
            "second reviews": float(reviews.twice.sum()),
        }

    for seed in range(audits):
        reviewers = Reviewers(truth, np.random.default_rng([seed, matches, evidence.n1]))
        sample = outlook.draw(REVIEWS, seed=seed)
        reviews = reviewers.review(predictions, sample, seed)
        yield {
            "linkage": str(linked.run.folder),
            "good": float(low <= matches <= high and high - low <= GOOD * matches),
            **scored("model", predictions.overlap),
            **combined("combined", sample, reviews),
            **scored("answers alone", estimate_errors(predictions, sample, reviews.answers).N11),
            **(detailed(reviewers, sample, reviews, seed) if details else {}),
        }


def audit_all(cases: Iterable[Linked], audits: int, details: bool = False) -> pl.DataFrame:
    rows = []
    for linked in cases:
        rows += simulate(linked, max(audits, 1), details)
        print(".", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    return pl.DataFrame(rows, infer_schema_length=None)


def rmse(runs: pl.DataFrame, name: str) -> float:
    return float(np.sqrt(np.mean(runs[name].to_numpy() ** 2)))


def mean(runs: pl.DataFrame, name: str) -> float:
    return float(runs[name].drop_nulls().to_numpy().mean())


def median(runs: pl.DataFrame, name: str) -> float:
    return float(np.median(runs[name].to_numpy()))


def line(label: str, runs: pl.DataFrame, form: str = "{:.2f}%") -> list[object]:
    return [
        *(label, runs["linkage"].n_unique(), runs.height),
        *(form.format(rmse(runs, name)) for name in ESTIMATES),
        *(f"{mean(runs, f'{name} covers'):.1%}" for name in ESTIMATES),
        f"{median(runs, 'combined width'):.2f}",
    ]


def generated(cache: Path, args: argparse.Namespace) -> Iterator[Target]:
    cases = audit_cases.generated(cache, args.generated, args.first_seed)
    runs = audit_all(cases, args.audits // 4, args.details)
    good = runs.filter(good=1)
    parts = {"all": runs, "good linkages": good, "the model misses": runs.filter(pl.col("model covers") == 0)}
    print_table("Generated scenarios", HEADER, [line(*part) for part in parts.items() if part[1].height])
    if args.details:
        _details(runs, good)
    covered, ratio = mean(runs, "combined covers"), median(good, "combined width")
    yield "92 to 98% of generated intervals cover", f"{covered:.1%}", COVERAGE[0] <= covered <= COVERAGE[1]
    yield f"width on good linkages at most {WIDTH_RATIO} of the model's", f"{ratio:.2f}", ratio <= WIDTH_RATIO


def _details(runs: pl.DataFrame, good: pl.DataFrame) -> None:
    print_table(
        "Other ways to review them",
        ["", "RMSE", "cover", "width ratio", "good linkages: RMSE", "cover", "width ratio"],
        [[name, *_variant(runs, name), *_variant(good, name)] for name in ("combined", *VARIANTS)],
    )
    forecast = np.quantile(runs["two rounds width"] / runs["forecast width"], [0.5, 0.1, 0.9])
    print(
        "\nThe second round's interval is {:.2f} times its forecast ({:.2f} to {:.2f} in 80%).".format(
            *forecast
        )
    )
    print(f"m11's interval covers in {mean(runs, 'm11 covers'):.1%}.")
    print(f"An audit has {mean(runs, 'second reviews'):.0f} second reviews.")
    print(
        f"False plus missed links fall from {mean(runs, 'errors'):.0f} to {mean(runs, 'errors after'):.0f}."
    )


def _variant(runs: pl.DataFrame, name: str) -> list[str]:
    return [
        f"{rmse(runs, name):.2f}%",
        f"{mean(runs, f'{name} covers'):.1%}",
        f"{median(runs, f'{name} width'):.2f}",
    ]


def paper(cache: Path, args: argparse.Namespace) -> Iterator[Target]:
    """The first row has a target of its own, and so gets more audits."""
    audits = [args.audits, *[args.audits // 4] * (len(PAPER_EM) - 1)]
    groups = (
        ("{:g}, {:g}".format(*row), audit_cases.paper(cache, row, args.paper), count)
        for row, count in zip(PAPER_EM, audits, strict=True)
    )
    rows = _report("The paper's experiment", groups, "{:,.0f}")
    ratio, first = max(rmse(row, "combined") / rmse(row, "model") for row in rows), rmse(rows[0], "combined")
    yield "every row's RMSE at most that without an audit", f"{ratio:.2f} times it", ratio <= 1
    squares = rows[0].group_by("linkage").agg((pl.col("combined") ** 2).mean())["combined"].to_numpy()
    measured = (
        f"{first:,.0f} (standard error {squares.std() / (2 * first * max(len(squares) - 1, 1) ** 0.5):.0f})"
    )
    yield f"RMSE of the first row at most {FIRST_ROW_RMSE}", measured, first <= FIRST_ROW_RMSE


def scoreboard(cache: Path, args: argparse.Namespace) -> Iterator[Target]:
    groups = ((linked.name, [linked], args.audits) for linked in audit_cases.scoreboard(cache))
    runs = pl.concat(_report("The scoreboard", groups, "{:.2f}%"))
    print(f"| {' | '.join(map(str, line('all', runs)))} |")
    ratio = rmse(runs, "combined") / rmse(runs, "model")
    yield "RMSE over the scoreboard at most that without an audit", f"{ratio:.2f} times it", ratio <= 1
    covered = mean(runs, "combined covers")
    yield "at least 92% of the scoreboard's intervals cover", f"{covered:.1%}", covered >= COVERAGE[0]


def _report(title: str, groups: Iterable[tuple[str, Iterable[Linked], int]], form: str) -> list[pl.DataFrame]:
    """Print a row for each name, its cases and the audits of each, and return their figures."""
    rows = []

    def lines() -> Iterator[list[object]]:
        for name, group, audits in groups:
            rows.append(audit_all(group, audits))
            yield line(name, rows[-1], form)

    print_table(title, HEADER, lines())
    return rows


def main() -> int:
    parts = {"generated": generated, "paper": paper, "scoreboard": scoreboard}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help="generated, paper, scoreboard; all by default"
    )
    parser.add_argument("--generated", type=int, default=50, help="generated linkages")
    parser.add_argument("--first-seed", type=int, default=1001, help="of the generated linkages")
    parser.add_argument("--paper", type=int, default=10, help="linkages for each row of the paper")
    parser.add_argument("--audits", type=int, default=32, help="of a real linkage; most others get 1/4")
    parser.add_argument(
        "--details", action="store_true", help="also m11, the links, and other ways to review"
    )
    parser.add_argument("--cache", type=Path, help="a folder that keeps the linkages")
    args = parser.parse_args()
    if set(args.parts) - set(parts) or min(args.generated, args.first_seed, args.paper, args.audits) < 1:
        parser.error("the parts are generated, paper and scoreboard, and all numbers start at 1")
    try:
        if args.parts != ["generated"]:
            data_folder()
        with tempfile.TemporaryDirectory() as scratch:
            targets = [
                t for part in args.parts or parts for t in parts[part](args.cache or Path(scratch), args)
            ]
    except Unavailable as error:
        parser.error(str(error))
    print_table("Targets", ["target", "measured", ""], [(a, b, verdict(ok)) for a, b, ok in targets])
    return 0 if all(ok for _, _, ok in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
