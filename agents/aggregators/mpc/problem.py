"""The scheduling problem that the fast solvers and their cvxpy twin share."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents.aggregators.mpc.taper import Taper
from cosim.policy.tasks import Tasks


@dataclass(frozen=True)
class Cells:
    """One entry for each slot that each task touches, task by task."""

    task: np.ndarray
    slot: np.ndarray
    period: np.ndarray
    share: np.ndarray
    """How much of the period the battery is there in this slot."""
    offsets: np.ndarray
    """Task i has the cells from offsets[i] up to offsets[i + 1]."""


@dataclass(frozen=True)
class Problem:
    """Choose each task's charging and discharging in each slot, with X a period's net sum, to

        minimise   sum of (X - reference)^2 dt   or   sum of price X dt,
                   plus `discharge_cost` a kWh discharged and `shortfall_cost` a kWh short,
        such that  ratings and charge bounds hold, and each slot's net power is within the limit.

    A slot is a period, or a part of one between `cuts`.
    Exactly one of `reference_kw` and `price_per_kwh` is given.
    """

    tasks: Tasks
    reference_kw: np.ndarray | None = None
    price_per_kwh: np.ndarray | None = None
    limit_kw: float = math.inf
    wear_cost_per_kwh: float = 0.0
    direction: np.ndarray | None = None
    """By cell: 1 where it may only charge, -1 where it may only discharge, and otherwise 0."""
    cuts: np.ndarray | None = None
    """Times within periods at which power may change, counted in periods."""
    favour: np.ndarray | None = None
    """By task, from 0 to 1. Where it is open who is left short, the favoured are not."""
    taper: Taper | None = None
    """By task. Only the cvxpy model holds to it."""

    @cached_property
    def edges(self) -> np.ndarray:
        """Of the slots, counted in periods."""
        whole = np.arange(self.tasks.periods + 1.0)
        return whole if self.cuts is None else np.union1d(whole, self.cuts)

    @cached_property
    def movable_kwh(self) -> np.ndarray:
        """By task, the range of its charge."""
        tasks = self.tasks
        return tasks.max_kwh - np.where(tasks.max_discharge_kw > 0, tasks.min_kwh, tasks.stored_kwh)

    @cached_property
    def cells(self) -> Cells:
        tasks = self.tasks
        start, end = tasks.start_h / tasks.step_h, tasks.end_h / tasks.step_h
        can_move = (self.movable_kwh > 1e-7) & (end - start > 1e-8)
        edges = self.edges
        first = edges.searchsorted(start + 1e-9, side="right") - 1
        last = np.minimum(edges.searchsorted(end - 1e-9), len(edges) - 1)
        counts, offsets = (last - first) * can_move, np.zeros(len(tasks) + 1, np.int64)
        counts.cumsum(out=offsets[1:])
        task = np.arange(len(tasks)).repeat(counts)
        slot = np.arange(len(task)) - (offsets[:-1] - first).repeat(counts)
        share = np.minimum(end[task], edges[1:][slot]) - np.maximum(start[task], edges[slot])
        period = slot if self.cuts is None else edges.astype(np.int64)[slot]
        return Cells(task, slot, period, share, offsets)

    @cached_property
    def max_charge_kw(self) -> np.ndarray:
        """By cell, as a mean over the period."""
        most_kw = self.tasks.max_charge_kw[self.cells.task] * self.cells.share
        return most_kw if self.direction is None else most_kw * (self.direction >= 0)

    @cached_property
    def max_discharge_kw(self) -> np.ndarray:
        most_kw = self.tasks.max_discharge_kw[self.cells.task] * self.cells.share
        return most_kw if self.direction is None else most_kw * (self.direction <= 0)

    @cached_property
    def reach_kw(self) -> float:
        """More than the fleet can draw or feed in, in any period."""
        return 1.0 + float(self.total(np.maximum(self.max_charge_kw, self.max_discharge_kw)).max())

    @cached_property
    def steepest(self) -> float:
        """The most that one kWh can change the objective."""
        if self.reference_kw is not None:
            return 2 * (
                float(np.abs(self.reference_kw).max()) + min(self.reach_kw, self.limit_kw + 1)
            )
        assert self.price_per_kwh is not None
        return float(np.abs(self.price_per_kwh).max() + self.wear_cost_per_kwh) or 1.0

    @property
    def shortfall_cost(self) -> np.ndarray:
        """By task. It puts drivers' needs before the objective, whatever the losses."""
        efficiency = self.tasks.charge_efficiency**2 * self.tasks.discharge_efficiency
        cost = 10 * self.steepest / float(efficiency.min(initial=1.0))
        if self.favour is None:
            return np.full(len(efficiency), cost)
        return cost * (1 + self.favour / 200)

    @property
    def discharge_cost(self) -> float:
        """Wear, and a trace more so that no battery discharges for nothing."""
        scale = (
            self.steepest if self.reference_kw is None else min(self.reach_kw, self.limit_kw + 1)
        )
        return self.wear_cost_per_kwh + 1e-4 * scale

    def total(self, cell_kw: np.ndarray) -> np.ndarray:
        """The sum in each period."""
        return np.bincount(self.cells.period, cell_kw, self.tasks.periods).astype(float)


@dataclass(frozen=True)
class Solution:
    """Mean power by cell."""

    problem: Problem
    charge_kw: np.ndarray
    discharge_kw: np.ndarray
    is_rounded: bool = False
    """Whether directions were chosen by a rule, so that it may miss the optimum."""

    @property
    def total_kw(self) -> np.ndarray:
        return self.problem.total(self.charge_kw - self.discharge_kw)

    @cached_property
    def gain_kwh(self) -> np.ndarray:
        """By cell, in the battery."""
        tasks, task = self.problem.tasks, self.problem.cells.task
        return tasks.step_h * (
            self.charge_kw * tasks.charge_efficiency[task]
            - self.discharge_kw / tasks.discharge_efficiency[task]
        )

    @property
    def shortfall_kwh(self) -> np.ndarray:
        tasks, task = self.problem.tasks, self.problem.cells.task
        final_kwh = tasks.stored_kwh + np.bincount(task, self.gain_kwh, len(tasks))
        return np.maximum(tasks.target_kwh - final_kwh, 0)

    @property
    def objective(self) -> float:
        """Without the cost of shortfall."""
        problem = self.problem
        if problem.reference_kw is not None:
            rate = np.square(self.total_kw - problem.reference_kw).sum()
        else:
            rate = np.dot(self.total_kw, problem.price_per_kwh)  # type: ignore[arg-type]
        return float(rate + problem.discharge_cost * self.discharge_kw.sum()) * problem.tasks.step_h

    def setpoints_kw(self) -> np.ndarray:
        """Each task's power while it is there, in each slot (a row) of the first period."""
        problem, cells, tasks = self.problem, self.problem.cells, self.problem.tasks
        now = (cells.period == 0).nonzero()[0]
        task, power_kw = (
            cells.task[now],
            (self.charge_kw - self.discharge_kw)[now] / cells.share[now],
        )
        power_kw[np.abs(power_kw) < 1e-5] = 0.0
        if problem.taper is not None:
            so_far_kwh = np.cumsum(self.gain_kwh) - self.gain_kwh
            stored_kwh = tasks.stored_kwh[task] + so_far_kwh[now] - so_far_kwh[cells.offsets[task]]
            slows = (power_kw > 0) & (problem.taper.from_kwh[task] < tasks.max_kwh[task])
            task, cell = task[slows], now[slows]
            power_kw[slows] = (
                problem.taper[task].set_kw(
                    stored_kwh[slows], self.gain_kwh[cell], cells.share[cell] * tasks.step_h
                )
                / tasks.charge_efficiency[task]
            )
        setpoint_kw = np.zeros((problem.edges.searchsorted(1), len(tasks)))
        setpoint_kw[cells.slot[now], cells.task[now]] = power_kw
        return np.minimum(np.maximum(setpoint_kw, -tasks.max_discharge_kw), tasks.max_charge_kw)
