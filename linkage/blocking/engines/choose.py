"""Where the search for candidates runs, given the settings."""

from __future__ import annotations

from functools import partial

from linkage.blocking.candidates import Engine, search
from linkage.blocking.engines.disk import search_on_disk
from linkage.comparing.coding import Coded
from linkage.errors import InputError
from linkage.settings import LinkSettings

# What a run holds whatever the engine, measured at 1 and 10 million records a side: the interpreter and its
# libraries; for each record its id, its share of the links, and its codes while they are made; and each
# distinct value.
_BASE_BYTES = 450_000_000
_BYTES_PER_RECORD, _BYTES_PER_CODE, _BYTES_PER_VALUE = 70, 4, 150
_LEAST_ROOM = 30e6


def choose_engine(settings: LinkSettings, coded: Coded) -> Engine:
    """The engine for these registers. Refuses a limit on memory that cannot be kept."""
    records = len(coded.left) + len(coded.right)
    values = sum({id(feature.values): len(feature.values) for feature in coded.features}.values())
    needed = records * (_BYTES_PER_RECORD + _BYTES_PER_CODE * coded.left.shape[1])
    needed += _BASE_BYTES + values * _BYTES_PER_VALUE
    if settings.memory_gb is not None and settings.memory_gb * 1e9 < needed + _LEAST_ROOM:
        raise InputError(
            f"memory_gb = {settings.memory_gb:g} is too little: the ids and links of {records:,} "
            f"records stay in memory, so it must be at least {(needed + _LEAST_ROOM) / 1e9 + 0.05:.1f}"
        )
    if settings.engine == "spark":
        from linkage.blocking.engines.spark import search_on_spark

        return search_on_spark
    if settings.memory_gb is None:
        return search
    # During the search there are no links yet, which leaves it a little more than the limit's margin.
    return partial(search_on_disk, room=settings.memory_gb * 1e9 - needed + 25 * records)
