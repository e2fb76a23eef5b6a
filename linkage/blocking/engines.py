"""Where the search for candidates runs, given the settings."""

from __future__ import annotations

from functools import partial

from linkage.blocking.candidates import Engine, search
from linkage.blocking.disk import search_on_disk
from linkage.errors import InputError
from linkage.settings import LinkSettings

# What a run holds whatever the engine, as benchmarks/speed.py measures it: the interpreter and its libraries,
# and for each record its id, its codes, and its share of the links.
_BASE_BYTES = 350e6
_BYTES_PER_RECORD, _BYTES_PER_CODE = 70, 10
_LEAST_ROOM = 30e6


def choose_engine(settings: LinkSettings, records: int, features: int) -> Engine:
    """The engine for two registers with this many records in all. Refuses a limit that cannot be kept."""
    needed = _BASE_BYTES + records * (_BYTES_PER_RECORD + _BYTES_PER_CODE * features)
    if settings.memory_gb is not None and settings.memory_gb * 1e9 < needed + _LEAST_ROOM:
        raise InputError(
            f"memory_gb = {settings.memory_gb:g} is too little: the codes and links of {records:,} "
            f"records stay in memory, so it must be at least {(needed + _LEAST_ROOM) / 1e9 + 0.05:.1f}"
        )
    if settings.engine == "spark":
        from linkage.blocking.spark import search_on_spark

        return search_on_spark
    if settings.memory_gb is None:
        return search
    # During the search there are no links yet, which leaves it a little more than the limit's margin.
    return partial(search_on_disk, room=settings.memory_gb * 1e9 - needed + 10 * records)
