"""Checksums of a run's rounds, one row for each block. They hold in the journal and the file."""

import numpy as np
import xxhash

from fastsemucb_kernels.runtime.arrays import Words

from .run import Rounds, block_rows


def check(block: Rounds, start: int, sums: Words | None) -> None:
    """Raise ValueError unless the block from this round on is intact. Version 1 has no `sums`."""
    found = [xxhash.xxh3_64_intdigest(np.ascontiguousarray(field).data) for field in block]
    if sums is not None and found != sums[start // block_rows(block.arms.shape[1])].tolist():
        raise ValueError(f"the rounds from {start + 1:,} on do not match their checksum")


class Running:
    """Takes rounds in any portions."""

    def __init__(self, s: int) -> None:
        self._rows, self._filled = block_rows(s), 0
        self._closed: list[list[int]] = []
        self._open = [xxhash.xxh3_64() for _ in Rounds._fields]

    def add(self, rounds: Rounds) -> None:
        start = 0
        while start < len(rounds.regret):
            stop = min(len(rounds.regret), start + self._rows - self._filled)
            for digest, field in zip(self._open, rounds, strict=True):
                digest.update(np.ascontiguousarray(field)[start:stop].data)
            self._filled, start = (self._filled + stop - start) % self._rows, stop
            if not self._filled:
                self._closed.append([digest.intdigest() for digest in self._open])
                self._open = [xxhash.xxh3_64() for _ in Rounds._fields]

    def values(self) -> Words:
        last = [[digest.intdigest() for digest in self._open]] * (self._filled > 0)
        return np.array(self._closed + last, np.uint64).reshape(-1, len(Rounds._fields))
