"""Which variants differ by more than chance, when every pair is compared on every index."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cosim.base.errors import InputError
from cosim.studies.indices import INDICES, Index, find_index
from cosim.studies.record import StudyRecord, by_variant
from cosim.studies.statistics import Estimate, rare_difference

NOISE = 1e-6
"""Less than this, or than this share of a value, is a solver's rounding."""
FURTHER_COSTS = ("system_cost", "wear_cost")
"""Columns that are no index, but without which a variant could look cheap."""


@dataclass(frozen=True)
class Ranking:
    """The variant with the best estimate of an index, and the others from the nearest on."""

    name: str
    best: int
    beaten: list[int]
    """By more than chance."""
    level: list[int]
    """The rest."""


class Comparison:
    """The chance that any of its intervals misses, and so of any false finding, is the study's
    1 - confidence: that is shared equally among all pairs and all indices (Bonferroni)."""

    def __init__(self, study: StudyRecord) -> None:
        self.summary = study.summary
        self.runs = study.runs[study.runs.status == "ok"]
        self.count = len(self.summary["variants"])
        self.indices: dict[str, Index] = {}
        self.estimates: dict[str, dict[int, Estimate]] = {}
        stored = study.indices[study.indices.statistic.isin(["probability", "mean"])]
        for name, variant, *estimate in stored[["index", "variant", *Estimate._fields]].to_numpy():
            if name in INDICES:  # a later release may have stored others
                self.indices[name] = INDICES[name]
                self.estimates.setdefault(name, {})[variant] = Estimate(*estimate)
        self._add_further(self.summary["target"] or {"asked": {}, "at_least": []})
        self._places = self.runs.variant.to_numpy(), pd.factorize(self.runs.run)[0]
        self._columns: dict[str, np.ndarray] = {}
        self.varying = [name for name in self.indices if self._varies(name)]
        self._gaps: dict[tuple[str, int], dict[int, Estimate]] = {}
        self.tests = len(self.varying) * math.comb(self.count, 2)

    def _add_further(self, target: dict[str, Any]) -> None:
        for name in (*target["asked"], *(each for each in FURTHER_COSTS if each in self.runs)):
            with contextlib.suppress(InputError):
                if name not in self.indices and len(self.runs):
                    index = find_index(name, self.runs)
                    if name.rpartition(".")[2] not in INDICES:
                        index = Index(name, is_good=name in target["at_least"], label=name)
                    self.indices[name] = index
                    self.estimates[name] = {
                        each["variant"]: index.estimate(runs, self.summary["confidence"])
                        for each, runs in by_variant(self.runs, self.summary["variants"])
                        if index.applies_to(runs)
                    }

    def by_run(self, column: str) -> np.ndarray:
        """A row a variant and a column a run, with NaN where there is no value."""
        if column not in self._columns:
            values = np.full((self.count, self._places[1].max(initial=0) + 1), np.nan)
            if column in self.runs:
                values[self._places] = self.runs[column].to_numpy(float)
            self._columns[column] = values
        return self._columns[column]

    def mean(self, column: str, variant: int) -> float:
        """0 where it has none."""
        values = self.by_run(column)[variant]
        return float(np.nansum(values) / max(np.count_nonzero(~np.isnan(values)), 1))

    def _counts(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        index = self.indices[name]
        hits = self.by_run(index.column).copy()
        hits[[each not in self.estimates[name] for each in range(self.count)]] = np.nan
        return hits, self.by_run(index.trials) if index.trials else np.ones_like(hits)

    def _varies(self, name: str) -> bool:
        hits, trials = self._counts(name)
        values = hits / np.where(trials > 0, trials, np.nan)
        most, least = np.fmax.reduce(values), np.fmin.reduce(values)
        return bool((most - least > NOISE * np.maximum(np.abs(most), 1)).any())

    def is_clean(self, name: str, variant: int | None = None) -> bool:
        """Whether it was 0 in every run; or, for a share of good outcomes, 1."""
        ideal, values = float(self.indices[name].is_good), self.estimates[name]
        chosen = values.values() if variant is None else [values[variant]]
        return all(abs(each.value - ideal) <= NOISE**1.5 for each in chosen)

    def unseen_share(self, name: str, variant: int | None = None) -> float:
        """The most runs in which something can happen that none showed (Clopper-Pearson)."""
        hits, trials = self._counts(name)
        counts = (~np.isnan(hits) & (trials > 0)).sum(axis=1)
        fewest = counts[list(self.estimates[name]) if variant is None else [variant]].min()
        return float(1 - ((1 - self.summary["confidence"]) / 2) ** (1 / max(fewest, 1)))

    def gaps(self, name: str, variant: int) -> dict[int, Estimate]:
        """Each other variant less this one, over the runs that both finished."""
        if (name, variant) not in self._gaps:
            hits, trials = self._counts(name)
            found = paired_gaps(hits, trials, variant, self._risk)
            # Student's interval misses the rare large amount that no run happened to show.
            is_rare = self.indices[name].unseen is not None or self.indices[name].is_uptime
            for other in range(self.count) if is_rare else ():
                by_run = hits[other] - hits[variant]
                rare = rare_difference(by_run[~np.isnan(by_run)], 1 - self._risk)
                found[other, 1:] = min(found[other, 1], rare.low), max(found[other, 2], rare.high)
            if self.indices[name].trials or self.indices[name].is_uptime:
                found = found.clip(-1, 1)
            self._gaps[name, variant] = {
                other: Estimate(*found[other].tolist())
                for other in self.estimates[name]
                if other != variant and not math.isnan(found[other, 0])
            }
        return self._gaps[name, variant]

    @property
    def _risk(self) -> float:
        return (1 - self.summary["confidence"]) / max(self.tests, 1)

    def differs(self, name: str) -> bool:
        """Whether any two variants do, by more than chance."""
        if name not in self.varying:
            return False
        counts = self._counts(name)
        for variant in self.order(name):
            _, low, high = paired_gaps(*counts, variant, self._risk).T
            if any(
                self._side(name, variant, each) for each in np.flatnonzero(low * high > 0).tolist()
            ):
                return True
        return False

    def order(self, name: str, among: list[int] | None = None) -> list[int]:
        """From the best estimate to the worst. Ties keep the order of `among`."""
        sign, values = -1 if self.indices[name].is_good else 1, self.estimates[name]
        known = [each for each in among or values if each in values]
        return sorted(known, key=lambda each: float(f"{sign * values[each].value:.9g}"))

    def ranking(
        self, name: str, among: list[int] | None = None, best: int | None = None
    ) -> Ranking:
        """`best` settles a tie."""
        best, *others = sorted(self.order(name, among), key=lambda each: each != best)
        beaten = [each for each in others if self.beats(name, best, each)]
        return Ranking(name, best, beaten, [each for each in others if each not in beaten])

    def beats(self, name: str, variant: int, other: int) -> bool:
        return self._side(name, variant, other) > 0

    def better_than(self, name: str, variant: int) -> list[int]:
        """Those that beat it by more than chance, from the best on."""
        return [each for each in self.order(name) if self._side(name, variant, each) < 0]

    def _side(self, name: str, variant: int, other: int) -> int:
        if name not in self.varying or (gap := self.gaps(name, variant).get(other)) is None:
            return 0
        return ((gap.low > 0) - (gap.high < 0)) * (-1 if self.indices[name].is_good else 1)


def paired_gaps(hits: np.ndarray, trials: np.ndarray, variant: int, risk: float) -> np.ndarray:
    """Each row's sum of hits over trials, less that of row `variant`: value, low and high.

    The interval is Student's, with the spread that one more run without a difference would give.
    Otherwise three runs that happen to differ alike, as counts often do, would be proof.
    """
    has_both = ~np.isnan(hits + trials + hits[variant] + trials[variant])
    runs = has_both.sum(axis=1, keepdims=True)

    def share(own_hits: np.ndarray, own_trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And each run's pull on it."""
        own_hits, own_trials = np.where(has_both, own_hits, 0), np.where(has_both, own_trials, 0)
        total = own_trials.sum(axis=1, keepdims=True)
        value = own_hits.sum(axis=1, keepdims=True) / total
        return value, (own_hits - value * own_trials) * runs / total

    with np.errstate(invalid="ignore", divide="ignore"):
        (value, pull), (own, own_pull) = share(hits, trials), share(hits[variant], trials[variant])
        gap = value - own
        squares = np.square(pull - own_pull).sum(axis=1, keepdims=True) + gap**2 * runs / (runs + 1)
        error = np.sqrt(squares * (runs + 1) / runs.astype(float) ** 3)
        half = np.where(runs > 1, -special.stdtrit(runs, risk / 2) * error, np.nan)
    half = np.maximum(half, NOISE * np.maximum(np.abs(own), 1e-3))
    return np.hstack([gap, gap - half, gap + half])
