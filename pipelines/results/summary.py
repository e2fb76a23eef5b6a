"""The results of a run as text for a terminal."""

from __future__ import annotations

import os
import shlex
import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pipelines.assessment import ranking
from pipelines.assessment.verdict import FOLDER
from pipelines.assessment.words import limits, link_errors
from pipelines.results.folder import to_json

_STEPS = {
    "observed": "people seen on any register",
    "petersen": "adding those whom all missed",
    "corrected": "corrected for linkage error",
    "cleared": "less the over-coverage",
    "dependent": "allowing for dependence",
    "adjusted": "adjusted to the margins",
}
_PREFIXES = {ranking.SERIOUS: "serious warning", ranking.WARNING: "warning", ranking.NOTE: "note"}
_WIDTH, _INDENT = 100, 14


def show(
    summary: Mapping[str, Any], out: str | os.PathLike[str] | None = None, *, as_json: bool = False
) -> None:
    """Print the results on standard output, and the warnings on standard error after the verdict."""
    if as_json:
        print(to_json(summary, ascii_only=True), end="", flush=True)  # which no console's encoding can spoil
    else:
        print(_text([_verdict(summary, FOLDER if out is None else shlex.quote(os.fspath(out)))]), end="\n\n")
        sys.stdout.flush()
    warnings = list(_warnings(summary, with_verdict=not as_json))
    for line in warnings:
        print(_printable(line), file=sys.stderr)
    if as_json:
        return
    if warnings and sys.stderr.isatty():
        print(file=sys.stderr)
    print(_text(_details(summary)))
    if out is not None:
        first = (
            "report.html" if "population" in summary else "links.csv" if summary["pairs"] else "persons.csv"
        )
        print(f"\nResults are in {out}; start with {os.path.join(out, first)}")


def describe(summary: Mapping[str, Any]) -> str:
    """The content of result.json in words and small tables, the estimate and the verdict first."""
    return _text([_verdict(summary, FOLDER), _warnings(summary, with_verdict=True), *_details(summary)])


def _text(parts: Sequence[Iterator[str]]) -> str:
    return "\n\n".join(filter(None, ("\n".join(map(_printable, lines)) for lines in parts)))


def _verdict(summary: Mapping[str, Any], folder: str) -> Iterator[str]:
    verdict = summary["verdict"]
    if population := summary.get("population"):
        interval = (
            f"{population['level'] * 100:g}% interval {limits(population['lower'], population['upper'])}"
        )
        yield f"Population: {_number(population['estimate'])} ({interval})"
    elif summary["pairs"]:
        yield f"Links: {sum(pair['n11'] for pair in summary['pairs']):,}"
    else:
        (own,) = summary["registers"]
        interval = limits(own["people_lower"], own["people_upper"])
        yield f"People: {own['people']:,.0f} (95% interval {interval})"
    yield from textwrap.wrap(verdict["headline"], _WIDTH)
    yield ""
    steps = [("" if place else "Next", step) for place, step in enumerate(verdict["next"])]
    for title, text in (*verdict["findings"].items(), *steps):
        words, found, command = text.partition(": popsize ")
        start = f"  {title}".ljust(_INDENT)
        yield from textwrap.wrap(
            words + ":" * bool(found), _WIDTH, initial_indent=start, subsequent_indent=" " * _INDENT
        )
        if found:  # on a line of its own, to be copied
            yield f"{'':{_INDENT}}  popsize {command.replace(FOLDER, folder)}"


def _warnings(summary: Mapping[str, Any], with_verdict: bool) -> Iterator[str]:
    for rank, warnings in ranking.by_rank(summary["warnings"]).items():
        if rank != ranking.IN_VERDICT or not with_verdict:
            yield from (f"{_PREFIXES.get(rank, 'warning')}: {warning}" for warning in warnings)


def _details(summary: Mapping[str, Any]) -> list[Iterator[str]]:
    parts = [_population(summary["population"])] if "population" in summary else []
    if pairs := summary["pairs"]:
        parts.append(_pairs(pairs, with_totals=len(pairs) > 1 or "population" not in summary))
    return [*parts, _registers(summary["registers"]), _fields(summary["registers"])]


def _population(population: Mapping[str, Any]) -> Iterator[str]:
    yield f"Method: {population['method']}"
    steps = [("  " + _STEPS.get(s["step"], s["step"]), _number(s["estimate"])) for s in population["steps"]]
    yield from _table(steps)
    shares = sorted(population["shares"].items(), key=lambda item: -(item[1] or 0))
    if len(sources := [f"{source} {share:.0%}" for source, share in shares if share and share >= 0.005]) > 1:
        yield f"  sources of variance: {', '.join(sources)}"
    if evaluation := population.get("evaluation"):
        line = f"  the reference has {_number(evaluation['reference'])}"
        if evaluation["difference"] is not None:
            line += f" (difference {evaluation['difference']:+.1f}%)"
        if evaluation["share_within"] is not None:
            line += f"; {evaluation['share_within']:.0%} of areas are within 3.8% of it"
        yield line


def _pairs(pairs: Sequence[Mapping[str, Any]], with_totals: bool) -> Iterator[str]:
    rows = [["Pair", "links", "false", "missed", "overlap", "95% interval", "from", "two-list total"]]
    for pair in pairs:
        figures = ["-"] * 4
        if pair["N11"] is not None:
            figures = list(map(_number, link_errors(pair)))
            figures += [_number(pair["N11"]), limits(pair["N11_lower"], pair["N11_upper"])]
        names = f"{pair['left']}, {pair['right']}"
        rows.append([names, _number(pair["n11"]), *figures, pair["source"], _number(pair["corrected"])])
    return _table(rows if with_totals else [row[:-1] for row in rows])


def _registers(registers: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    rows = [["Register", "rows", "duplicates found", "undetected", "people"]]
    for each in registers:
        undetected = (
            "cannot tell" if each["duplicates"] is None else _number(each["records"] - each["people"])
        )
        rows.append(
            [
                each["name"],
                _number(each["rows"]),
                _number(each["removed"]),
                undetected,
                _number(each["people"]),
            ]
        )
    yield from _table(rows)
    if any(each["removed"] for each in registers):
        rows = [["People by their rows", *(each["name"] for each in registers)]]
        for band in registers[0]["clusters"]:
            if any(counts := [each["clusters"][band] for each in registers]):
                rows.append([band, *map(_number, counts)])
        yield ""
        yield from _table([*rows, ["most rows", *(_number(each["largest_cluster"]) for each in registers)]])


def _fields(registers: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """The fields that have gaps, and how values were read."""
    quality = {(r["name"], entry["field"]): entry for r in registers for entry in r["fields"]}
    rows = []
    for field in dict.fromkeys(field for _, field in quality):
        entries = (quality.get((register["name"], field)) for register in registers)
        cells = [f"{e['missing']:,} / {e['unreadable']:,}" if e else "absent" for e in entries]
        rows += [[field, *cells]] if set(cells) != {"0 / 0"} else []
    if rows:
        yield from _table([["Missing / unreadable", *(register["name"] for register in registers)], *rows])
    for (name, field), entry in quality.items():
        if entry["note"]:
            yield f"Reading {field} of {name}: {entry['note']}"


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])])


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:,.0f}"


def _printable(text: str) -> str:
    """The text without the control characters by which a file's content could command the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
