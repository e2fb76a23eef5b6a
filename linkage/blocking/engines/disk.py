"""The search for candidates within a limit on memory, through partitions on disk."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from linkage.arrays import Codes
from linkage.blocking.candidates import Found, Pairs, search
from linkage.blocking.engines.partitions import numbered, scatter, search_partition
from linkage.blocking.keys import Keys
from linkage.blocking.sieve import Sieve
from linkage.memory import no_room_on_disk, release

_BYTES_PER_RECORD = 150  # what the search in memory needs at its peak


def search_on_disk(
    keys: Keys, left: Codes, right: Codes, sieve: Sieve, most: int, *, room: float
) -> tuple[Pairs, Sieve]:
    """What `search` gives, using about `room` bytes beside the records and the pairs found.

    The files hold codes, not values, in a private temporary folder that is removed afterwards.
    """
    partitions = int(np.ceil((len(left) + len(right)) * _BYTES_PER_RECORD / room))
    if partitions <= 1:
        return search(keys, left, right, sieve, most)
    found = Found(keys, sieve, most)
    try:
        with TemporaryDirectory(prefix="popsize-") as folder:
            for rule in sieve.rules:
                files = [
                    [Path(folder, f"{side}-{number}") for number in range(partitions)] for side in (0, 1)
                ]
                for side, records in enumerate((left, right)):
                    for batch in numbered(records):
                        pieces = scatter(keys, rule, batch, side, partitions)
                        for path, piece in zip(files[side], pieces, strict=True):
                            with path.open("ab") as file:
                                file.write(piece.tobytes())
                        release()
                for paths in zip(*files, strict=True):
                    ours, theirs = (_consume(path, left.shape[1] + 1) for path in paths)
                    search_partition(keys, rule, ours, theirs, found, workers=2)
    except OSError as error:
        raise no_room_on_disk(error) from None
    return found.result()


def _consume(path: Path, width: int) -> Codes:
    records = np.fromfile(path, dtype=np.int32) if path.exists() else np.zeros(0, dtype=np.int32)
    path.unlink(missing_ok=True)
    return records.reshape(-1, width)
