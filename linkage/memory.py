"""Keeping down the memory that a large linkage holds between its stages."""

from __future__ import annotations

import ctypes
import mmap
import sys
from dataclasses import replace
from tempfile import TemporaryFile
from weakref import WeakSet

import numpy as np

from linkage.arrays import Codes
from linkage.errors import InputError
from linkage.register import Register

_LARGE_KB = 350_000
_spilled: WeakSet[mmap.mmap] = WeakSet()


def spill(codes: Codes) -> Codes:
    """The same codes in a private temporary file, in memory only from their use until the next `release`."""
    if not codes.size:
        return codes
    try:
        with TemporaryFile(prefix="popsize-") as file:
            file.write(np.ascontiguousarray(codes).data)
            file.flush()
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError as error:
        raise no_room_on_disk(error) from None
    _spilled.add(mapped)
    return np.frombuffer(mapped, dtype=codes.dtype).reshape(codes.shape)


def spill_register(register: Register) -> Register:
    columns = {name: replace(column, codes=spill(column.codes)) for name, column in register.columns.items()}
    return replace(register, columns=columns)


def no_room_on_disk(error: OSError) -> InputError:
    return InputError(
        f"working files could not be kept on disk ({error.strerror}): point TMPDIR at a disk with room, "
        "or leave memory_gb unset"
    )


def release() -> None:
    """Give back the spilled codes that were read, and in a large process what glibc keeps of freed arrays."""
    if sys.platform == "linux":
        for mapped in list(_spilled):
            mapped.madvise(mmap.MADV_DONTNEED)
        import resource

        large = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > _LARGE_KB
        if large and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
            trim(0)
