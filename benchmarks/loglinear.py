"""Speed against a dense Poisson GLM, and memory on a national table.

Run from the root of the repository: python -m benchmarks.loglinear [--no-glm]. The GLM needs statsmodels.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import measure, print_table, verdict
from estimation import CountTable, fit_model
from estimation.tables.terms import parse_model

MODELS = ("IA,IL,JA,JL,AS,AL", "IAL,JAL,AS")
TARGET_RATIO = 100
TARGET_MB = 500


def census_table(ages: int, areas: int) -> CountTable:
    """Two lists of about 4,000 people a stratum, whose coverage varies by age and area."""
    rng = np.random.default_rng(1)
    size = 4000 * rng.lognormal(0, 0.4, (ages, 1, areas)) * rng.lognormal(0, 0.1, (ages, 2, 1))
    p, q = (
        1 / (1 + np.exp(rng.normal(-mean, 0.4, (ages, 1, 1)) + rng.normal(0, 0.3, areas))) for mean in (2, 1)
    )
    counts = rng.poisson(size[..., None] * np.stack([0 * p, (1 - p) * q, p * (1 - q), p * q], axis=-1))
    labels = {name: [str(level) for level in range(n)] for name, n in zip("ASL", size.shape, strict=True)}
    return CountTable(("I", "J"), counts, covariates=labels)


def dense_glm(table: CountTable, model: str) -> tuple[float, float, float]:
    """The estimate, its standard error, and the seconds of the fit alone, not of building the matrix."""
    import statsmodels.api as sm

    shape = (*table.shape, 2, 2)
    levels = dict(zip("ASLIJ", np.indices(shape).reshape(len(shape), -1), strict=True))
    columns = []
    for term in parse_model(model, table.lists, tuple(table.covariates)).terms:
        block = np.ones((table.counts.size, 1))
        for factor in term:
            dummies = levels[factor][:, None] == np.arange(1, table.sizes[factor])
            block = (block[:, :, None] * dummies[:, None, :]).reshape(len(block), -1)
        columns.append(block)
    design, seen = np.hstack(columns), levels["I"] + levels["J"] > 0
    glm = sm.GLM(table.counts.ravel()[seen], design[seen], family=sm.families.Poisson())
    start = time.process_time()
    fit = glm.fit()
    seconds = time.process_time() - start
    unseen = np.exp(design[~seen] @ fit.params)
    slope = unseen @ design[~seen]
    return table.observed + unseen.sum(), (unseen.sum() + slope @ fit.cov_params() @ slope) ** 0.5, seconds


def speed_rows(with_glm: bool) -> Iterator[list[object]]:
    table = census_table(17, 67)
    for model in MODELS:
        times = []
        for _ in range(5):
            start = time.process_time()
            fit = fit_model(table, model)
            se, _ = fit.se, fit.strata(["L"])
            times.append(time.process_time() - start)
        ours = float(np.median(times))
        row = [model, f"{fit.parameters:,}", f"{1000 * ours:.0f}"]
        if with_glm:
            estimate, glm_se, seconds = dense_glm(table, model)
            gap = max(abs(fit.estimate / estimate - 1), abs(se / glm_se - 1))
            passed = seconds / ours >= TARGET_RATIO and gap < 1e-4
            row += [f"{seconds:.0f}", f"{seconds / ours:,.0f}", f"{gap:.0e}", verdict(passed)]
        yield row + ["-"] * (7 - len(row))


def memory_rows() -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        fit_model(census_table(18, 348)).residuals().select("I", "J", "A", "S", "L", "count").write_csv(path)
        for model in (*MODELS, None):
            command = [
                sys.executable,
                "-m",
                "pipelines",
                "estimate",
                str(path),
                "--lists",
                "I,J",
                "--by",
                "L",
            ]
            cost = measure(command + (["--model", model] if model else []))
            megabytes = 1000 * cost.peak_gb
            yield [
                model or "stepwise search",
                f"{cost.cpu_seconds:.1f}",
                f"{megabytes:.0f}",
                verdict(megabytes < TARGET_MB),
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-glm", action="store_true", help="leave out the GLM, which takes minutes")
    with_glm = not parser.parse_args().no_glm
    print_table(
        "2 lists x 18 x 2 x 348: the whole command, with standard errors for every area",
        ["model", "CPU s", "peak MB", f"under {TARGET_MB} MB"],
        memory_rows(),
    )
    print_table(
        "2 lists x 17 x 2 x 67: the fit, with standard errors for every area",
        ["model", "parameters", "CPU ms", "GLM CPU s", "ratio", "relative gap", f"{TARGET_RATIO} times"],
        speed_rows(with_glm),
    )


if __name__ == "__main__":
    main()
