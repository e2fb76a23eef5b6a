"""Write docs/api.md from the signatures and docstrings of the public names: `python -m docs.scripts.api`."""

from __future__ import annotations

import dataclasses
import importlib
import inspect
import re
import textwrap
from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from pipelines import facade

PAGE = Path(__file__).resolve().parent.parent / "api.md"
MODULES = [
    *("pipelines", "linkage", "estimation"),
    *("pipelines.audit", "linkage.audit", "pipelines.population", "pipelines.synthetic"),
]
# Members that only popsize itself uses. What the page shows must keep working for good.
INTERNAL = {
    "CountTable": "gaps history pooled require_complete",
    "Fieldwork": "check of_people",
    "Fit": "parts with_room",
    "PairEvidence": "chances counts is_linked likeliest_pairs overlap_errors repeats taken_for_people",
}
# Results, which a user reads and never builds.
NOT_BUILT = (
    "Adjustment Bootstrap Choice Draw ErrorRates Estimate Evaluation Fit Interval LikelihoodRatio LinkModel "
    "Linkage Population Posterior Regression Result Sample TwoListEstimate World"
)
_WIDTH = 100


def page() -> str:
    parts = [
        "<!-- Written from the docstrings by `python -m docs.scripts.api`. -->",
        "# API reference",
        "[From Python](python.md) is the guide. `import popsize` gives these names of the packages below:",
        _wrapped(", ".join(f"[`{name}`](#{name.lower()})" for name in facade.__all__) + "."),
    ]
    for module in map(importlib.import_module, MODULES):
        parts += [f"## Package `{module.__name__}`", _prose(module)]
        values = {name: getattr(module, name) for name in sorted(module.__all__, key=str.swapcase)}
        if constants := [f"`{name}`" for name, value in values.items() if not callable(value)]:
            parts.append(f"Constants: {', '.join(constants)}.")
        for name, value in values.items():
            if callable(value):
                parts += [f"### `{name}`", *(_class(value) if inspect.isclass(value) else _function(value))]
    return "\n\n".join(filter(None, parts)) + "\n"


def _function(function: Any) -> list[str]:
    return [_fenced(_signature(function.__name__, function)), _prose(function, _parameters(function))]


def _class(kind: type) -> Iterator[str]:
    if issubclass(kind, Exception):
        yield _prose(kind)
        return
    fields = [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    members = {name: inspect.getattr_static(kind, name, None) for name in [*fields, *dir(kind)]}
    hidden = INTERNAL.get(kind.__name__, "").split()
    members = {name: each for name, each in members.items() if name[0] != "_" and name not in hidden}
    shown = "" if kind.__name__ in NOT_BUILT.split() else _signature(kind.__name__, kind)
    prose, entries, plain = _prose(kind, [*members, *hidden]), [], []
    for name, member in members.items():
        if name not in fields and isinstance(member, property | cached_property) and member.__doc__:
            entries.append(_entry(f"`.{name}`", member))
        elif name not in fields and callable(method := getattr(kind, name, None)):
            if not (issubclass(kind, tuple) and hasattr(tuple, name)):
                entries.append(_entry(f"`.{_signature(name, method)}`", method))
        elif f"`{name}`" not in prose and not re.search(rf"\b{name}\b", shown):
            plain.append(f"`{name}`")
    yield from (shown and _fenced(shown), prose)
    yield _wrapped(f"Other attributes: {', '.join(plain)}.") if plain else ""
    yield "\n".join(entries)


def _parameters(function: Any) -> dict[str, inspect.Parameter]:
    return {name: each for name, each in inspect.signature(function).parameters.items() if name != "self"}


def _signature(name: str, function: Any) -> str:
    """Without annotations, and with `...` for a default that is too long to show."""

    def shown(each: inspect.Parameter) -> inspect.Parameter:
        is_plain = each.default in (each.empty, None, ()) or isinstance(each.default, int | float | str)
        return each.replace(annotation=each.empty, default=each.default if is_plain else ...)

    text = name + str(inspect.Signature([shown(each) for each in _parameters(function).values()]))
    returned = inspect.signature(function).return_annotation
    if inspect.isfunction(inspect.unwrap(function)) and returned not in ("None", inspect.Signature.empty):
        text += f" -> {returned}" * bool(re.fullmatch(r"[A-Z]\w+(?<!Floats)|pl\.DataFrame", returned))
    return text.replace("Ellipsis", "...")


def _fenced(signature: str) -> str:
    """As `python3`, since the tests run every block that is marked `python`."""
    return f"```python3\n{textwrap.fill(signature, _WIDTH - 20, subsequent_indent='    ')}\n```"


def _entry(head: str, member: Any) -> str:
    text = " ".join((inspect.getdoc(member) or "").split())
    return _wrapped(f"- {head}: {_escaped(text)}" if text else f"- {head}", "  ")


def _prose(thing: Any, names: Collection[str] = ()) -> str:
    """The docstring, with a list item for each `name: text` that describes one of these names."""
    name = "(?:" + "|".join(names or ["(?!)"]) + ")"
    item = re.compile(rf"(?:^|(?<=\. ))({name}(?: \([\w ]+\))?(?:, {name})*): ", re.MULTILINE)
    parts = []
    for paragraph in (inspect.getdoc(thing) or "").split("\n\n"):
        lead, *rest = item.split(paragraph)
        parts.append(_wrapped(_escaped(lead)))
        items, after = [], ""
        for head, text in zip(rest[::2], rest[1::2], strict=True):
            text, *closing = re.split(r"(?<=\.)\n(?=[A-Z])", text, maxsplit=1)
            after += " ".join(closing)
            head = re.sub(rf"\b{name}\b(?![^(]*\))", r"`\g<0>`", head)
            items.append(_wrapped(f"- {head}: {_escaped(text)}", "  "))
        parts += ["\n".join(items), _wrapped(_escaped(after))]
    return "\n\n".join(filter(None, parts))


def _escaped(text: str) -> str:
    text = re.sub(r"(`[^`]*`)|[*<]", lambda found: found[1] or "\\" + found[0], text)
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", text)


def _wrapped(text: str, indent: str = "") -> str:
    """No line may start with what Markdown takes for a list's marker."""
    text = re.sub(r" (?=(?:[-+]|\d+[.)]) )", "\0", " ".join(text.split()))
    lines = textwrap.fill(
        text, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return lines.replace("\0", " ")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
