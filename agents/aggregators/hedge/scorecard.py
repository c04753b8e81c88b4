"""How the guesses came true, in tallies that do not grow with the run."""

import numpy as np

from agents.aggregators.hedge.departures import staying
from cosim.base.wording import counted
from cosim.policy.findings import Chart, Findings

STEP_H, STEPS = 1 / 12, 48 * 12
CHECKED = np.arange(1, 13) * 12
"""Chances are checked for each of the twelve hours after a guess."""
BANDS, BATCH, FEW_STAYS = 10, 256, 100


class Scorecard:
    def __init__(self) -> None:
        self._due: list[tuple[np.ndarray, float, float]] = []
        self._stays, self._errors_h = 0, np.zeros(2)
        self._bands = np.zeros((3, BANDS))

    def add(self, curve: np.ndarray, guessed_after_h: float, length_h: float) -> None:
        """A stay that has ended, and the guess that followed its driver's last word."""
        self._due.append((curve, guessed_after_h, length_h))
        if len(self._due) == BATCH:
            self._stays, self._errors_h, self._bands = self._totals()
            self._due = []

    def findings(self, known: int) -> Findings:
        """`known` counts all ended stays, with those from before the run."""
        stays, errors_h, bands = self._totals()
        if not stays:
            return Findings()
        count, forecast, came_true = bands[:, bands[0] > 0]
        table = {"forecast": forecast / count, "came_true": came_true / count, "checks": count}
        metrics = {
            "stays_guessed": stays,
            "chance_error": float(np.abs(forecast - came_true).sum() / count.sum()),
            "guess_error_h": float(errors_h[0] / stays),
            "declared_error_h": float(errors_h[1] / stays),
        }
        chart = Chart(
            title="chances of staying, and how often they came true",
            table="chances",
            x="forecast",
            y=["came_true", "forecast"],
            y_label="share still there",
        )
        note = (
            f"it has seen only {counted(known, 'stay')} end, and charges early until it has "
            "learned from more. A longer run, or a fleet's past.days, gives it those."
        )
        notes = [note] if known < FEW_STAYS else []
        return Findings(metrics=metrics, tables={"chances": table}, charts=[chart], notes=notes)

    def _totals(self) -> tuple[int, np.ndarray, np.ndarray]:
        if not self._due:
            return self._stays, self._errors_h, self._bands
        curves, after_h, length_h = map(np.array, zip(*self._due, strict=True))
        hours, chances = staying(curves, after_h, STEP_H, STEPS)
        median_h = (hours * (chances > 0.5)).sum(axis=1)
        left_h, declared_h = np.clip([length_h, curves[:, -2]] - after_h, 0, STEP_H * STEPS)
        errors_h = np.abs([median_h - left_h, declared_h - left_h]).sum(axis=1)
        forecast = (chances * hours / STEP_H)[:, CHECKED].ravel()
        came_true = np.clip(left_h[:, None] / STEP_H - CHECKED, 0, 1).ravel()
        band = np.minimum(forecast * BANDS, BANDS - 1).astype(int)
        bands = [np.bincount(band, each, BANDS) for each in (None, forecast, came_true)]
        return self._stays + len(curves), self._errors_h + errors_h, self._bands + bands
