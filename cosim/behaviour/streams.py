"""Random streams that do not disturb one another."""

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
        digest = hashlib.blake2b(repr((self.entity, purpose)).encode(), digest_size=16).digest()
        sequence = np.random.SeedSequence(self.seed, spawn_key=(self.run, int.from_bytes(digest)))
        return np.random.Generator(np.random.PCG64(sequence))

    def log_normal(
        self, mean: float, deviation: float, count: int, *purpose: str | int
    ) -> np.ndarray:
        """Draws with this mean and standard deviation."""
        if not (mean and deviation):
            return np.full(count, float(mean))
        variance = np.log1p((deviation / mean) ** 2)
        normal = self.draw(*purpose).standard_normal(count)
        return mean * np.exp(np.sqrt(variance) * normal - variance / 2)
