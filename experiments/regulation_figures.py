"""The six figures of Xu et al. (2022), from the tables of joint_regulation.py's runs."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure


def scenarios(bounds: pd.DataFrame, steps: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.6))
    axes = figure.add_subplot(title="The scenarios and an unseen day", xlabel="hour", ylabel="MW")
    hours = bounds.plan_h
    axes.fill_between(hours, bounds.lowest_mw, bounds.highest_mw, alpha=0.3, label="their range")
    axes.plot(hours, steps.signal_mw, "k", linewidth=0.8, label="signal")
    figure.legend(loc="outside right upper")
    return figure


def hourly_capacity(plan: pd.DataFrame) -> Figure:
    up = {"units": plan.unit_up_mw, "vehicles": plan.vehicle_up_mw}
    down = {"units": -plan.unit_down_mw, "vehicles": -plan.vehicle_down_mw}
    figure = _stacked_bars("Capacity bought a day ahead", plan.time_h, "hour", up, down)
    figure.legend(loc="outside right upper")
    return figure


def group_energy(steps_by_mode: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(9, 3.6))
    axes = figure.add_subplot(title="One group's batteries, while plugged in", ylabel="MWh")
    for mode, steps in steps_by_mode.items():
        stored_mwh = steps["group.stored_kwh"].replace(0, np.nan) / 1000
        axes.plot(_hours(steps), stored_mwh, label=mode.replace("_", " "))
    axes.set_xlabel("hours from the first midnight")
    figure.legend(loc="outside right upper")
    return figure


def one_hour(steps: pd.DataFrame) -> Figure:
    hours = steps.time.dt.hour
    hour = steps[hours == steps.vehicle_mw.abs().groupby(hours).sum().idxmax()]
    title = f"The hour in which vehicles deploy most, from {hour.time.iloc[0]:%H:%M}"
    shares = {"units": hour.unit_mw, "vehicles": hour.vehicle_mw}
    figure = _stacked_bars(title, hour.time.dt.minute, "minute", shares)
    figure.axes[0].plot(hour.time.dt.minute + 2.1, hour.signal_mw, "k.", label="signal")
    figure.legend(loc="outside right upper")
    return figure


def group_deployed(steps: pd.DataFrame, count: int = 36) -> Figure:
    last = steps["group.mw"].abs().rolling(count).sum().idxmax()
    hours, steps = (each.loc[last - count + 1 : last] for each in (_hours(steps), steps))
    figure = Figure(figsize=(9, 4.8))
    power, energy = figure.subplots(2, sharex=True)
    deployed_mw = steps["group.mw"]
    power.bar(hours, deployed_mw, 0.07, align="edge", label="deployed up")
    power.step(hours, steps["group.base_mw"] - deployed_mw, "k", where="post", label="charging")
    power.set(title="One group, in the three hours in which it deploys most", ylabel="MW")
    energy.plot(hours, steps["group.stored_kwh"].replace(0, np.nan) / 1000, "C1")
    energy.set(xlabel="hours from the first midnight", ylabel="MWh in its batteries")
    figure.legend(loc="outside right upper")
    return figure


def price_sweep(sweep: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8, 3.4))
    labels = {"vehicle_capacity_mw": "vehicles' mean capacity, MW", "cost": "planned cost, USD"}
    for axes, (column, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        axes.semilogx(sweep.price, sweep[column], "o-")
        axes.set(xlabel="vehicles' capacity price, USD/MW", ylabel=label)
    return figure


def _hours(steps: pd.DataFrame) -> pd.Series:
    return (steps.time - steps.time.iloc[0].normalize()) / pd.Timedelta(hours=1)


def _stacked_bars(title: str, x: pd.Series, x_label: str, *stacks: dict[str, pd.Series]) -> Figure:
    figure = Figure(figsize=(8, 3.6))
    axes = figure.add_subplot(title=title, xlabel=x_label, ylabel="MW, up and down")
    axes.use_sticky_edges = False
    width = 0.85 * float(np.diff(x).min())
    for number, stack in enumerate(stacks):
        bottom = 0.0
        for color, (label, values) in enumerate(stack.items()):
            name = None if number else label
            axes.bar(x, values, width, bottom, align="edge", color=f"C{color}", label=name)
            bottom = bottom + values
    return figure
