"""The upper level by NSGA-II, plain or with the Zaslavskii map and adaptive narrowing.

Both variants use the operators here, so that they differ in nothing else.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.core.sampling import Sampling

from agents.swap.upper_level import UpperLevel
from agents.swap.zaslavskii import Zaslavskii

CROSSOVER_RATE, MUTATION_RATE = 0.9, 0.1
CROSSOVER_INDEX, MUTATION_INDEX = 15, 20
NARROWEST = 0.01
INFEASIBLE = 1e12
"""Worse than any feasible plan's objectives."""

Draw = Callable[[tuple[int, ...]], np.ndarray]
"""Gives an array of this shape, of numbers between 0 and 1."""


class DrawnSampling(Sampling):
    """The known individuals, and drawn ones to make up the number."""

    def __init__(self, draw: Draw, known: np.ndarray) -> None:
        super().__init__()
        self.draw, self.known = draw, known

    def _do(self, problem: Problem, count: int, *_: Any, **__: Any) -> np.ndarray:
        known = self.known[: count // 2]
        return np.vstack([known, self.draw((count - len(known), problem.n_var))])


class DrawnCrossover(Crossover):
    """Simulated binary crossover of half the genes, with its spread from `draw`."""

    def __init__(self, draw: Draw, random: np.random.Generator) -> None:
        super().__init__(2, 2, prob=CROSSOVER_RATE)
        self.draw, self.random = draw, random

    def _do(self, problem: Problem, parents: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
        shape = parents.shape[1:]
        drawn = self.draw(shape)
        spread = np.where(drawn <= 0.5, 2 * drawn, 0.5 / np.maximum(1 - drawn, 1e-16))
        spread **= 1 / (CROSSOVER_INDEX + 1)
        spread *= self.random.choice([-1, 1], shape)
        spread[self.random.random(shape) < 0.5] = 1.0
        middle, half = parents.mean(axis=0), spread * (parents[0] - parents[1]) / 2
        return np.clip([middle + half, middle - half], 0, 1)


class DrawnMutation(Mutation):
    """Polynomial mutation with its steps from `draw`.

    With `narrows`, a gene's steps are scaled by its range among the offspring, so the search
    closes in as they converge.
    """

    def __init__(self, draw: Draw, random: np.random.Generator, narrows: bool) -> None:
        super().__init__(prob=1.0)
        self.draw, self.random, self.narrows = draw, random, narrows

    def _do(self, problem: Problem, genes: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
        drawn = self.draw(genes.shape)
        size = 1 - (2 * np.minimum(drawn, 1 - drawn)) ** (1 / (MUTATION_INDEX + 1))
        step = np.sign(drawn - 0.5) * size * (self.random.random(genes.shape) < MUTATION_RATE)
        if self.narrows:
            step *= np.maximum(np.ptp(genes, axis=0), NARROWEST)
        return np.clip(genes + step, 0, 1)


class _Encoded(Problem):
    """A gene is a power's place between its offered bounds. Fixed powers have none."""

    def __init__(self, level: UpperLevel, most_deviation_mw2: float) -> None:
        self.level, self.most_deviation_mw = level, math.sqrt(most_deviation_mw2)
        self.low_kw = np.array([offer.min_kw for offer in level.offers])
        range_kw = np.array([offer.max_kw for offer in level.offers]) - self.low_kw
        self.free = range_kw > 0
        self.range_kw = range_kw[self.free]
        super().__init__(n_var=len(self.range_kw), n_obj=2, xl=0.0, xu=1.0)

    def plans_kw(self, genes: np.ndarray) -> np.ndarray:
        plans_kw = np.tile(self.low_kw, (len(genes), 1, 1))
        plans_kw[:, self.free] += genes * self.range_kw
        return plans_kw

    def genes(self, plans_kw: np.ndarray) -> np.ndarray:
        return np.clip((plans_kw - self.low_kw)[:, self.free] / self.range_kw, 0, 1)

    def _evaluate(self, genes: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
        plans_kw = self.plans_kw(genes)
        objectives = self.level.objectives_mw2(plans_kw)
        # As in the convex solver, what agents can deliver comes before the network's limits.
        too_far_mw = np.maximum(np.sqrt(objectives[:, 1]) - self.most_deviation_mw, 0)
        violation = (100 * too_far_mw + self.level.breach_mw(plans_kw))[:, None]
        # This ranks as pymoo's constraints do, in two thirds of the time.
        out["F"] = np.where(violation > 0, INFEASIBLE * (1 + violation), objectives)


@dataclass(frozen=True)
class Front:
    """Plans that no other found is better than, by rising variance."""

    plans_kw: np.ndarray
    objectives_mw2: np.ndarray
    """A row a plan: its variance and its deviation."""


@dataclass(frozen=True)
class Nsga2:
    population: int = 50
    generations: int = 100
    chaotic: bool = False
    narrows: bool = False

    def front(
        self,
        level: UpperLevel,
        random: np.random.Generator,
        known_kw: np.ndarray | None = None,
        most_deviation_mw2: float = math.inf,
    ) -> Front:
        """Starts from the known plans too. If no plan keeps the bounds, gives the nearest one."""
        problem = _Encoded(level, most_deviation_mw2)
        draw: Draw = Zaslavskii(random).random if self.chaotic else random.random
        known = np.zeros((0, problem.n_var)) if known_kw is None else problem.genes(known_kw)
        search = NSGA2(
            pop_size=self.population,
            sampling=DrawnSampling(draw, known),
            crossover=DrawnCrossover(draw, random),
            mutation=DrawnMutation(draw, random, self.narrows),
            eliminate_duplicates=False,
        )
        seed = int(random.integers(2**31))
        search.setup(problem, termination=("n_gen", self.generations), seed=seed)
        while search.has_next():
            search.next()
        _, distinct = np.unique(search.opt.get("F"), axis=0, return_index=True)
        plans_kw = problem.plans_kw(search.opt.get("X")[distinct])
        return Front(plans_kw, level.objectives_mw2(plans_kw))
