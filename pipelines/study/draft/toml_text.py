"""Keys and values as TOML writes them."""

from __future__ import annotations

import datetime
import json
import re
from collections.abc import Mapping

from pipelines.study.spec import Age


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else value(name)


def value(item: object) -> str:
    if isinstance(item, Age):
        return value({"age": item.header, "on": item.on})
    if isinstance(item, Mapping):
        return "{ " + ", ".join(f"{key(name)} = {value(each)}" for name, each in item.items()) + " }"
    if isinstance(item, tuple):
        return "[" + ", ".join(map(value, item)) + "]"
    if isinstance(item, datetime.date | int):
        return str(item)
    printable = str(item).encode("utf-8", "replace").decode()
    return json.dumps(printable, ensure_ascii=False).replace("\x7f", "\\u007f")
