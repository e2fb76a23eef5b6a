"""What the benchmarks share: the reference data, scoring, measuring a process, and Markdown tables."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

ROOT = Path(__file__).resolve().parent.parent

# Linux starts a child's peak memory at its parent's, so the command is started by a process that is small.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps({"seconds": seconds, "cpu_seconds": usage.ru_utime + usage.ru_stime, "peak_gb": peak / 1e9}))
sys.exit(status)
"""


class Unavailable(RuntimeError):
    """A benchmark needs data or a package that is not here."""


class Failed(RuntimeError):
    """A measured command ended with an error. The message ends with its last words."""

    @property
    def last_line(self) -> str:
        return str(self).strip().splitlines()[-1]


def data_folder(name: str = "") -> Path:
    """A folder of the third-party data (essnet, multilist, people), which is not part of the repository."""
    folder = Path(os.environ.get("POPSIZE_DATA", ROOT.parent / "shared" / "data")) / name
    if not folder.is_dir():
        raise Unavailable(f"{folder} is absent: set POPSIZE_DATA to the folder that holds the reference data")
    return folder


@dataclass(frozen=True)
class Case:
    """Two registers with an `id` column, the fields to link on, and the truth.

    matches: `left_id, right_id` of everyone on both. size: the true population.
    """

    name: str
    left: pl.DataFrame
    right: pl.DataFrame
    fields: Mapping[str, str]
    matches: pl.DataFrame
    size: int

    def petersen(self, overlap: float) -> float:
        """The population size that follows from this many people on both registers."""
        return len(self.left) * len(self.right) / overlap if overlap else float("inf")

    @property
    def perfect(self) -> float:
        """The estimate under perfect linkage."""
        return self.petersen(len(self.matches))

    def write(self, folder: Path) -> Path:
        """Write left.csv, right.csv and study.toml, none of which holds the truth. Returns the study file."""
        folder.mkdir(parents=True, exist_ok=True)
        lines = []
        for name, register in (("left", self.left), ("right", self.right)):
            register.select("id", *self.fields).write_csv(folder / f"{name}.csv")
            lines += [f"[registers.{name}]", f'path = "{name}.csv"', 'id = "id"', ""]
        lines += ["[fields]", *(f'{column} = "{kind}"' for column, kind in self.fields.items()), ""]
        (folder / "study.toml").write_text("\n".join(lines), encoding="utf-8")
        return folder / "study.toml"


def link_errors(links: pl.DataFrame, matches: pl.DataFrame) -> tuple[int, int]:
    """The numbers of false links and of missed links."""
    true = len(links.join(matches, on=["left_id", "right_id"], how="semi"))
    return len(links) - true, len(matches) - true


def percent_off(value: float, target: float) -> float:
    return 100 * (value / target - 1)


@dataclass(frozen=True)
class Cost:
    """What a whole process took, start-up included."""

    seconds: float
    cpu_seconds: float
    peak_gb: float


def measure(command: Sequence[str | Path]) -> Cost:
    """Run a command to its end. Raises Failed with its last words if it fails."""
    words = [str(word) for word in command]
    done = subprocess.run([sys.executable, "-c", _LAUNCHER, *words], cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        raise Failed(f"{' '.join(words)} failed:\n{done.stderr[-2000:]}")
    return Cost(**json.loads(done.stdout))


def verdict(passed: bool) -> str:
    return "pass" if passed else "**FAIL**"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(str(cell) for cell in row)} |", flush=True)
