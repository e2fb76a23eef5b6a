"""What has been released keeps working. tests/released.txt lists it, and the code may offer more.

`python tests/test_released.py` prints the lines that the list lacks, to be added at a release.
"""

import argparse
import dataclasses
import importlib
import inspect
import sys
from functools import cache
from pathlib import Path
from unittest import mock

import pytest

from pipelines.cli import build_parser

LIST = Path(__file__).with_name("released.txt")
MODULES = [
    *("popsize", "linkage", "linkage.audit", "estimation"),
    *("pipelines", "pipelines.audit", "pipelines.population", "pipelines.synthetic"),
]
# The other classes are results, which may gain any field.
BUILT_BY_USERS = [
    *("CountTable", "Errors", "LinkSettings", "PairEvidence", "PopulationPriors", "PopulationSettings"),
    *("Predictions", "Rates", "Register", "Scenario", "Source"),
]
# A study that opens every kind of table.
STUDY = {
    "registers": {
        "NAME": {"path": "a.csv", "columns": {"DATE": {"year": "y"}}},
        "OTHER": {"path": "b.csv"},
    },
    "fields": {"DATE": "date"},
    "covariates": {
        "COVARIATE": {"column": "c", "lookup": {"path": "l.csv"}},
        "AGE": {"birth": {"year": "y"}, "on": "2021-01-01"},
    },
    "linkage": {"models": {"NAME:OTHER": {"path": "m.json"}}},
    "model": {"priors": {}},
    "margins": {"files": [{"path": "m.csv"}]},
    "reference": {"path": "r.csv"},
    "map": {"path": "m.json"},
}


def signature(function):
    """The arguments, as in `(a, b=, *, c=)`, where `=` marks those that may be left out."""
    parameters = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return str(inspect.Signature(parameters)).replace("Ellipsis", "")


def python_lines(module_name):
    module = importlib.import_module(module_name)
    for name in module.__all__:
        value, path = getattr(module, name), f"{module_name}.{name}"
        if module_name == "popsize":  # its objects are described under their own packages
            yield path
        elif inspect.isfunction(value):
            yield path + signature(value)
        elif inspect.isclass(value) and issubclass(value, Exception):
            yield path
            builtin = (base for base in value.__mro__[:-3] if base.__module__ == "builtins")
            yield from (f"{path} is a {base.__name__}" for base in builtin)
        elif inspect.isclass(value):
            yield from class_lines(value, path)
        else:
            yield path


def class_lines(kind, path):
    yield path + (signature(kind) if kind.__name__ in BUILT_BY_USERS else "")
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in sorted({*fields, *dir(kind)} - set(dir(tuple) if issubclass(kind, tuple) else ())):
        if not name.startswith("_"):
            member = getattr(kind, name, None)
            is_method = name not in fields and (inspect.isfunction(member) or inspect.ismethod(member))
            yield f"{path}.{name}{signature(member) if is_method else ''}"


def command_lines(parser, command):
    """Each flag, each choice, and a signature of the positional arguments and the required flags."""
    arguments = []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                yield from command_lines(child, f"{command} {name}")
        elif action.option_strings:
            for flag in sorted(set(action.option_strings) - {"-h", "--help"}):
                yield f"{command} {flag}{'' if action.nargs == 0 else ' VALUE'}"
                yield from (f"{command} {flag} {choice}" for choice in action.choices or ())
        else:
            arguments.append(f"ARG{len(arguments) + 1}{'' if action.required else '='}")
    flags = [
        action.option_strings[-1] for action in parser._actions if action.option_strings and action.required
    ]
    yield f"{command} ({', '.join([*arguments, *(['*', *flags] if flags else [])])})"


def study_lines():
    """The keys that each table accepts while a study is read, and the kinds of field."""
    from linkage.kinds import KINDS
    from pipelines.study.keys import Table
    from pipelines.study.parse import load_study

    lines, original = [f"study field kind {kind}" for kind in KINDS], Table.__init__

    def record(self, values, place="", keys=None):
        lines.extend(f"study key {f'{place}.' if place else ''}{key}" for key in keys or ())
        original(self, values, place, keys)

    with mock.patch.object(Table, "__init__", record):
        load_study(STUDY)
    return [line.replace(".OTHER.", ".NAME.").replace(".AGE", ".COVARIATE") for line in lines]


@cache
def offered():
    lines = [line for name in MODULES for line in python_lines(name)]
    return list(dict.fromkeys([*lines, *command_lines(build_parser(), "$ popsize"), *study_lines()]))


def released():
    lines = LIST.read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def split(line):
    """The name, the arguments that go by position, and those that go by keyword alone."""
    name, _, rest = line.removesuffix(")").partition("(")
    words = [word for word in rest.split(", ") if word]
    star = next((place for place, word in enumerate(words) if word.startswith("*")), len(words))
    return name, words[:star], [word for word in words[star:] if word != "*"]


def keeps(new, old):
    """Whether every call that fits the old line fits the new one."""
    (name, positional, keywords), (old_name, old_positional, old_keywords) = split(new), split(old)
    if name != old_name or ("(" in old and "(" not in new):
        return False
    now, before = positional + keywords, old_positional + old_keywords
    in_place = [word.rstrip("=") for word in positional[: len(old_positional)]]
    return (
        in_place == [word.rstrip("=") for word in old_positional]
        and all(word in now or f"{word}=" in now for word in before if not word.startswith("--"))
        and all(word.endswith("=") or word.startswith("*") or word in before for word in now)
    )


def test_nothing_released_is_lost():
    now = {split(line)[0]: line for line in offered()}
    lost = {old: now.get(split(old)[0]) for old in released() if not keeps(now.get(split(old)[0], ""), old)}
    assert released() and not lost


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        ("f(a, b=, *, c=)", True),
        ("f(a=, b=, d=, c=, *, e=)", True),
        ("g(a, b=, *, c=)", False),
        ("f", False),
        ("f(b=, a=, *, c=)", False),
        ("f(a, b, *, c=)", False),
        ("f(a, *, b=, c=)", False),
        ("f(a, b=)", False),
        ("f(a, b=, *, c=, d)", False),
    ],
)
def test_an_addition_passes_and_a_loss_fails(new, is_kept):
    assert keeps(new, "f(a, b=, *, c=)") == is_kept


def test_a_flag_may_become_optional_but_not_required():
    assert keeps("$ popsize run (ARG1)", "$ popsize run (ARG1, *, --out)")
    assert not keeps("$ popsize run (ARG1, *, --out)", "$ popsize run (ARG1)")


if __name__ == "__main__":
    sys.modules["popsize"] = importlib.import_module("pipelines.popsize")
    known = set(released())
    print(*(line for line in offered() if line not in known), sep="\n")
