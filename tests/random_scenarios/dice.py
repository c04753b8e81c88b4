"""Draws that favour the edges of a range."""

import random


class Dice(random.Random):
    def one_in(self, count):
        return self.randrange(count) == 0

    def one_of(self, *options):
        return self.choice(options)

    def between(self, low, high):
        return round(self.uniform(low, high), 2)

    def share(self):
        return self.one_of(0, 1, self.between(0, 0.3), self.between(0, 1))

    def keys(self, odds=3, /, **values):
        """One in `odds` of these keys, so that the others keep their defaults."""
        return {key: value for key, value in values.items() if self.one_in(odds)}

    def series(self, low, high):
        """Few distinct values, so that there are ties."""
        levels = [self.between(low, high) for _ in range(self.one_of(2, 5, 30))]
        levels += [0] * self.one_in(4)
        values = self.choices(levels, k=self.one_of(1, 5, 24, 24, 96))
        return {"values": values, "days": 2} if self.one_in(6) else values

    def prices(self):
        return self.series(self.one_of(0.05, 0.05, -0.2), 0.5)
