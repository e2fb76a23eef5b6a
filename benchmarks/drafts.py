"""The unedited drafts of `popsize init` on the scoreboard's cases, beside the study files written for them.

    python -m benchmarks.drafts [CASE ...] [--studies written draft numbered] [--keep FOLDER]

"numbered" is the draft for files whose columns are shuffled, each file's differently, and headed v1, v2, ...
"""

from __future__ import annotations

import argparse
import tempfile
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.common import print_table
from benchmarks.real import HEADER, case_rows, chosen_cases, drafted

STUDIES = ("written", "draft", "numbered")
_SHOWN = ("overlap off", "N off", "covers", "width", "link errors")


def draft_rows(case: Path, work: Path, studies: Sequence[str]) -> Iterator[list[str]]:
    for study in studies:
        folder = case if study == "written" else drafted(case, work / f"{study}-case", study == "numbered")
        fields = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))["fields"]
        cells = dict(zip(HEADER, next(case_rows(folder, work / study, splink=False)), strict=True))
        yield [case.name * (study == studies[0]), study, str(len(fields)), *(cells[name] for name in _SHOWN)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="default: all")
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=STUDIES)
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="keep each case's drafts and outputs here"
    )
    args = parser.parse_args()
    cases = chosen_cases(parser, args.cases)
    with tempfile.TemporaryDirectory() as scratch:
        work = (args.keep or Path(scratch)).resolve()
        rows = (row for name in cases for row in draft_rows(cases[name], work / name, args.studies))
        print_table("Unedited drafts", ["case", "study", "fields", *_SHOWN], rows)


if __name__ == "__main__":
    main()
