"""The results of a run as text for a terminal."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pipelines.results.folder import to_json

_STEPS = {
    "observed": "people seen on any register",
    "petersen": "adding those whom all missed",
    "corrected": "corrected for linkage error",
    "cleared": "less the over-coverage",
    "dependent": "allowing for dependence",
    "adjusted": "adjusted to the margins",
}


def show(
    summary: Mapping[str, Any], out: str | os.PathLike[str] | None = None, *, as_json: bool = False
) -> None:
    """Print the results on standard output and then the warnings on standard error."""
    if as_json:
        print(to_json(summary, ascii_only=True), end="")  # which no console's encoding can spoil
    else:
        print(describe(summary))
        if out is not None:
            first = (
                "report.html"
                if "population" in summary
                else "links.csv"
                if summary["pairs"]
                else "persons.csv"
            )
            print(f"\nResults are in {out}; start with {os.path.join(out, first)}")
    sys.stdout.flush()
    for warning in summary["warnings"]:
        print(f"warning: {_printable(warning)}", file=sys.stderr)


def describe(summary: Mapping[str, Any]) -> str:
    """The content of result.json in words and small tables, the estimate first."""
    parts = [_population(summary["population"])] if "population" in summary else []
    parts += [_pairs(summary["pairs"])] if summary["pairs"] else []
    parts += [_registers(summary["registers"]), _fields(summary["registers"])]
    return "\n\n".join("\n".join(map(_printable, lines)) for lines in parts)


def _population(population: Mapping[str, Any]) -> Iterator[str]:
    interval = f"{_number(population['lower'])} to {_number(population['upper'], 'no limit')}"
    level = f"{population['level'] * 100:g}%"
    yield f"Population: {_number(population['estimate'])} ({level} interval {interval})"
    yield f"Method: {population['method']}"
    yield ""
    steps = [("  " + _STEPS.get(s["step"], s["step"]), _number(s["estimate"])) for s in population["steps"]]
    yield from _table(steps)
    shares = sorted(population["shares"].items(), key=lambda item: -(item[1] or 0))
    if sources := [f"{source} {share:.0%}" for source, share in shares if share and share >= 0.005]:
        yield f"  sources of variance: {', '.join(sources)}"
    if evaluation := population.get("evaluation"):
        line = f"  the reference has {_number(evaluation['reference'])}"
        if evaluation["difference"] is not None:
            line += f" (difference {evaluation['difference']:+.1f}%)"
        if evaluation["share_within"] is not None:
            line += f"; {evaluation['share_within']:.0%} of areas are within 3.8% of it"
        yield line


def _pairs(pairs: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    rows = [("Pair", "links", "true links", "on both", "s.e.", "Petersen", "corrected", "from")]
    for pair in pairs:
        numbers = (_number(pair[key]) for key in ("n11", "m11", "N11", "N11_se", "petersen", "corrected"))
        rows.append((f"{pair['left']}, {pair['right']}", *numbers, pair["source"]))  # type: ignore[arg-type]
    return _table(rows)


def _registers(registers: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    rows = [["Register", "rows", "joined to another", "unjoined repeats", "people"]]
    for each in registers:
        unjoined = "cannot tell" if each["duplicates"] is None else _number(each["records"] - each["people"])
        rows.append(
            [each["name"], _number(each["rows"]), _number(each["removed"]), unjoined, _number(each["people"])]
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
    quality = {(r["name"], entry["field"]): entry for r in registers for entry in r["fields"]}
    rows = [["Missing / unreadable", *(register["name"] for register in registers)]]
    for field in dict.fromkeys(field for _, field in quality):
        entries = (quality.get((register["name"], field)) for register in registers)
        rows.append([field, *(f"{e['missing']:,} / {e['unreadable']:,}" if e else "absent" for e in entries)])
    yield from _table(rows)
    yield from (
        f"  {name}, {field}: {entry['note']}" for (name, field), entry in quality.items() if entry["note"]
    )


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])])


def _number(value: float | None, absent: str = "-") -> str:
    return absent if value is None else f"{value:,.0f}"


def _printable(text: str) -> str:
    """The text without the control characters by which a file's content could command the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
