"""Does an audit help? Audits of 200 records, by simulated reviewers who overlook 0 to 2% of partners.

    python -m benchmarks.audit [generated] [paper] [scoreboard] [--cache FOLDER]
    python -m benchmarks.audit --generated 25 --paper 3 --audits 40      a short run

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
from itertools import chain, groupby
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks import audit_cases
from benchmarks.audit_cases import Linked
from benchmarks.cases import PAPER_EM
from benchmarks.common import Unavailable, data_folder, print_table, verdict
from linkage.audit import NO_PARTNER, UNDECIDED, Predictions, Sample, combine_answers, estimate_errors
from linkage.audit.combining import Overlap
from linkage.audit.relinking import relink
from linkage.audit.reviews import Reviews
from linkage.audit.rounds import Outlook, choose_rechecks
from pipelines.audit.improving import learn

REVIEWS, MOST_OVERLOOKED = 200, 0.02
COVERAGE, WIDTH_RATIO, FIRST_ROW_RMSE = (0.92, 0.98), 1.1, 90
GOOD = 0.03  # a good linkage has an interval that covers, and is at most this share of N11 wide
TAUGHT = 4  # audits of each linkage whose links are scored

ESTIMATES = ("model", "combined", "answers alone")
VARIANTS = ("one review", "both overlook the same", "two rounds")
HEADER = ["", "linkages", "audits", *(f"RMSE: {name}" for name in ESTIMATES)]
HEADER += [*(f"cover: {name}" for name in ESTIMATES), "width ratio", "link errors", "after the audit"]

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


def simulate(linked: Linked, audits: int) -> Iterator[dict[str, float | str]]:
    """Errors are of N = n1 n2 / N11: in people where N is known, else in percent of perfect linkage."""
    pair = linked.run.pairs[0]
    evidence, predictions = pair.evidence, Predictions.from_linkage(pair.evidence)
    truth = linked.partners(predictions)
    matches, true_links = int((truth >= 0).sum()), int(((truth == predictions.link) & (truth >= 0)).sum())
    overlap, outlook = Overlap(predictions), Outlook(predictions)
    claimed, low, high = astuple(predictions.overlap)

    def scored(name: str, estimate: float, lower: float, upper: float) -> dict[str, float]:
        error = 100 * (matches / max(estimate, 1) - 1)
        if linked.size:
            error = evidence.n1 * evidence.n2 / max(estimate, 1) - linked.size
        ratio = max(upper - lower, 1) / max(high - low, 1)
        return {name: error, f"{name} covers": float(lower <= matches <= upper), f"{name} width": ratio}

    for seed in range(audits):
        reviewers = Reviewers(truth, np.random.default_rng([seed, matches, evidence.n1]))
        sample = outlook.draw(REVIEWS, seed=seed)
        reviews = reviewers.review(predictions, sample, seed)
        rates = combine_answers(
            predictions, sample, reviews.first, second=reviews.second, settled=reviews.settled
        )
        half = outlook.draw(REVIEWS // 2, seed=seed)
        later = Outlook(predictions, half, reviewers.review(predictions, half, seed))
        whole = later.draw(REVIEWS // 2, seed=seed)
        variants = [
            (sample.rows, Reviews.once(reviews.first)),
            (sample.rows, reviewers.review(predictions, sample, seed, alike=True)),
            (whole.rows, reviewers.review(predictions, whole, seed)),
        ]
        intervals = {
            "combined": rates.N11,
            "answers alone": estimate_errors(predictions, sample, reviews.answers).N11,
            **{
                n: overlap.interval(overlap.posterior(*each))
                for n, each in zip(VARIANTS, variants, strict=True)
            },
            "forecast": later.expect(whole),
        }
        figures = scored("model", claimed, low, high)
        for name, each in intervals.items():
            figures |= scored(name, each.estimate, each.lower, each.upper)
        if seed < TAUGHT:
            lesson = learn(linked.run, pair, predictions, sample.rows, reviews, print)
            chances = lesson.probability if lesson else predictions.pairs["probability"].to_numpy()
            links = relink(predictions, chances, sample.rows, reviews.answers, 0.5)
            found = (truth[links["row"].to_numpy()] == links["other_row"].to_numpy()).sum()
            figures["errors after"] = float(len(links) + matches - 2 * found)
        yield figures | {
            "linkage": str(linked.run.folder),
            "good": float(low <= matches <= high and high - low <= GOOD * matches),
            "errors": float(evidence.n11 + matches - 2 * true_links),
            "m11 covers": float(rates.m11.lower <= true_links <= rates.m11.upper),
            "second reviews": float(reviews.twice.sum()),
        }


def audit_all(cases: Iterable[Linked], audits: int) -> pl.DataFrame:
    rows = []
    for linked in cases:
        rows += simulate(linked, audits)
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
        *(f"{mean(runs, name):,.0f}" for name in ("errors", "errors after")),
    ]


def generated(cache: Path, args: argparse.Namespace) -> Iterator[Target]:
    runs = audit_all(audit_cases.generated(cache, args.generated, args.first_seed), max(args.audits // 20, 1))
    good = runs.filter(good=1)
    parts = {"all": runs, "good linkages": good, "the model misses": runs.filter(pl.col("model covers") == 0)}
    print_table("Generated scenarios", HEADER, [line(*part) for part in parts.items() if part[1].height])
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
    covered, ratio = mean(runs, "combined covers"), median(good, "combined width")
    yield "92 to 98% of intervals cover", f"{covered:.1%}", COVERAGE[0] <= covered <= COVERAGE[1]
    yield f"width on good linkages at most {WIDTH_RATIO} of the model's", f"{ratio:.2f}", ratio <= WIDTH_RATIO


def _variant(runs: pl.DataFrame, name: str) -> list[str]:
    return [
        f"{rmse(runs, name):.2f}%",
        f"{mean(runs, f'{name} covers'):.1%}",
        f"{median(runs, f'{name} width'):.2f}",
    ]


def paper(cache: Path, args: argparse.Namespace) -> Iterator[Target]:
    rows = _report(
        "The paper's experiment",
        chain.from_iterable(audit_cases.paper(cache, row, args.paper) for row in PAPER_EM),
        max(args.audits // args.paper, 1),
        "{:,.0f}",
    )
    ratio, first = max(rmse(row, "combined") / rmse(row, "model") for row in rows), rmse(rows[0], "combined")
    yield "every row's RMSE at most that without an audit", f"{ratio:.2f} times it", ratio <= 1
    yield f"RMSE of the first row at most {FIRST_ROW_RMSE}", f"{first:,.0f}", first <= FIRST_ROW_RMSE


def scoreboard(cache: Path, args: argparse.Namespace) -> Iterator[Target]:
    runs = pl.concat(
        _report("The scoreboard", audit_cases.scoreboard(cache), max(args.audits // 4, 1), "{:.2f}%")
    )
    print(f"| {' | '.join(map(str, line('all', runs)))} |")
    ratio = rmse(runs, "combined") / rmse(runs, "model")
    yield "RMSE over the scoreboard at most that without an audit", f"{ratio:.2f} times it", ratio <= 1


def _report(title: str, cases: Iterable[Linked], audits: int, form: str) -> list[pl.DataFrame]:
    """Print a row for each run of cases of one name, and return their figures."""
    rows = []

    def lines() -> Iterator[list[object]]:
        for name, group in groupby(cases, lambda linked: linked.name):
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
    parser.add_argument(
        "--audits",
        type=int,
        default=100,
        help="for each row of the paper; a scoreboard case gets a quarter, a generated one a twentieth",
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
