"""Follow a tutorial word for word.

An `sh` block is run. A `toml` or `python` block starts with a comment that names the file to save it as.
A `text` block quotes lines that the `sh` block before it prints, whose figures may since have moved.
"""

from __future__ import annotations

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = ROOT / "docs" / "tutorials"
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
_END = "end of a block"


def follow(page: Path, folder: Path) -> str:
    """Take every step in `folder`, with this checkout's popsize; give the page with today's figures."""
    text, python = page.read_text(encoding="utf-8"), shlex.quote(sys.executable)
    script = ["set -e", f'python() {{ {python} "$@"; }}', 'popsize() { python -m pipelines "$@"; }']
    for language, body in _BLOCK.findall(text):
        if language == "sh":
            script.append(f"{body}echo '{_END}'")
        elif language != "text":
            script.append(f"cat > {body.split()[1]} <<'{_END}'\n{body}{_END}")
    done = subprocess.run(
        ["bash", "-c", "\n".join(script)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"a step of {page.name} ended with status {done.returncode}:\n{done.stdout}")
    outputs, printed = iter(done.stdout.split(f"{_END}\n")), ""

    def refreshed(block: re.Match[str]) -> str:
        nonlocal printed
        if block[1] == "sh":
            printed = next(outputs)
        return f"```text\n{requote(block[2], printed)}```" if block[1] == "text" else block[0]

    return _BLOCK.sub(refreshed, text)


def requote(quoted: str, printed: str) -> str:
    """The printed lines that have the words of the quoted ones, in their order."""
    lines, found = iter(printed.splitlines()), []
    for quote in quoted.splitlines():
        line = quote and next((each for each in lines if _words(each) == _words(quote)), None)
        if line is None:
            raise ValueError(f"the quoted line {quote!r} is not among those printed:\n{printed}")
        found.append(f"{line.rstrip()}\n")
    return "".join(found)


def _words(line: str) -> list[str]:
    """Without figures and drawn intervals, and in any order, since a line may rank them by their figures."""
    return sorted(re.findall(r"[^\W\d]{2,}", line))
