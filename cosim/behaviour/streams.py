"""Random streams that do not disturb one another."""

import functools
import hashlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Streams:
    """A stream depends on the seed, the run, its entity and its purpose, and on nothing else."""

    seed: int
    run: int = 0
    entity: tuple[str, ...] = ()

    def of(self, *entity: str) -> "Streams":
        """The streams of a part of this entity."""
        return Streams(self.seed, self.run, self.entity + entity)

    def common(self) -> "Streams":
        """The streams that every entity of the run shares."""
        return Streams(self.seed, self.run)

    def draw(self, *purpose: str | int) -> np.random.Generator:
        # What `SeedSequence(seed, spawn_key=(run, key))` makes of them, in a third of its time.
        entropy = (
            _words(self.seed).ljust(16, b"\0") + _words(self.run) + _key(self.entity, *purpose)
        )
        return np.random.Generator(np.random.PCG64(np.frombuffer(entropy, "<u4")))

    def log_normal(
        self, mean: float, deviation: float, count: int, *purpose: str | int
    ) -> np.ndarray:
        """Draws with this mean and standard deviation."""
        if not (mean and deviation):
            return np.full(count, float(mean))
        variance = np.log1p((deviation / mean) ** 2)
        normal = self.draw(*purpose).standard_normal(count)
        return mean * np.exp(np.sqrt(variance) * normal - variance / 2)


@functools.lru_cache(maxsize=4096, typed=True)
def _key(entity: tuple[str, ...], *purpose: str | int) -> bytes:
    digest = hashlib.blake2b(repr((entity, purpose)).encode(), digest_size=16).digest()
    return _words(int.from_bytes(digest))


@functools.lru_cache(maxsize=16)
def _words(number: int) -> bytes:
    """As few words of 32 bits as hold it, the lowest first."""
    return int(number).to_bytes(4 * max(-(-int(number).bit_length() // 32), 1), "little")
