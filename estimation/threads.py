"""Threads for whole pieces of work, and one for linear algebra. On these small matrices the separate thread
pools of numpy and scipy spend ten times as long waiting for each other as working."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

WORKERS = min(os.cpu_count() or 1, 4)
LARGE = 20_000  # numbers in an array; on fewer, threads mostly wait for the interpreter


def single_threaded(function: Callable[P, R]) -> Callable[P, R]:
    @wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> R:
        with _controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"):
            return function(*args, **kwargs)

    return limited


@single_threaded
def in_threads(function: Callable[[T], R], items: Sequence[T], size: int) -> list[R]:
    """The function of each item, several at once if it works on arrays of a `size` that gains by that."""
    if size < LARGE or min(len(items), WORKERS) < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(WORKERS) as pool:
        return list(pool.map(function, items))


@cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    """Finding the libraries is slow, so it is done again only once scipy has brought its own."""
    return ThreadpoolController()
