"""Progress bars on standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[str, float, float], None]

_LAYOUT = "{desc:<28.28} {percentage:3.0f}%|{bar:24}| {elapsed}{postfix}"


@contextmanager
def bar(title: str, shown: bool) -> Iterator[Report]:
    """Yield a function of (stage, done, total) that moves a bar, if bars are shown."""
    if not shown:
        yield lambda stage, done, total: None
        return
    from tqdm import tqdm

    with tqdm(total=1.0, desc=title, file=sys.stderr, bar_format=_LAYOUT, dynamic_ncols=True) as meter:

        def report(stage: str, done: float, total: float) -> None:
            meter.n = min(max(done / total, meter.n), 1.0) if total else meter.n
            meter.set_postfix_str(stage)

        yield report
        report("", 1, 1)
