"""Handing freed memory back between the stages of a large linkage."""

import ctypes
import sys


def release() -> None:
    """Ask glibc to return what it keeps of freed arrays, which would otherwise add to the next stage's
    peak."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
