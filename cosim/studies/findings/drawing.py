"""Draws a study's plots."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cosim.report.canvas import GREY, ORANGE, RED, panels, series_style
from cosim.studies.findings.terms import TERMS
from cosim.studies.findings.vocabulary import Words, capital, short_key

MOST_CURVES, MOST_NAMED, MOST_ROWS = 7, 8, 20
TEXT, LETTERS_WIDE = 12, 76
"""Points, and how many letters fit across. A phone shows a figure at half its size."""


def trade_off(words: Words, risk: str, cost: str, base: int, hollow: set[int]) -> Figure:
    """Of many variants, it names the answer's, and some that none betters on both counts."""
    figure, (axes,) = _panels(1, 3.9)
    gaps = words.gaps(cost, base) | {base: (0.0, 0.0, 0.0)}
    variants = [each for each in words.order(risk) if each in gaps]
    x, y = np.array([gaps[each] for each in variants]).T, _scaled(words, risk, variants)
    is_few = len(variants) <= MOST_CURVES
    front = np.array(variants)[x[0] <= np.minimum.accumulate(x[0])]
    picked = front[np.linspace(0, len(front) - 1, MOST_CURVES - 1).round().astype(int)].tolist()
    named = list(dict.fromkeys([base, *(variants if is_few else picked)]))
    faces = np.where(np.isin(variants, list(hollow)), "white", GREY)
    if not is_few:
        axes.scatter(x[0], y[0], 18, faces, edgecolors=GREY, linewidths=0.7)
    for number, variant in enumerate(named):
        own, style = [variants.index(variant)], series_style(number, markers=True)
        style |= {"markerfacecolor": "white" if variant in hollow else style["color"]}
        style |= {"markersize": 9, "markeredgewidth": 1.6, "zorder": 3 + len(named) - number}
        bars = _reach(y[:, own]), _reach(x[:, own])
        axes.errorbar(x[0, own], y[0, own], *bars, linestyle="", color=style["color"], linewidth=1)
        axes.plot(x[0, own], y[0, own], label=f" {words.names[variant]}", **style)
    axes.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
    _goal_line(axes, words, risk)
    axes.set_xlabel(_label(words, cost, f" beyond {words.names[base]}", 70))
    axes.set_ylabel(_label(words, risk))
    _legend(axes)
    return figure


def _legend(axes: Axes) -> None:
    """Above the whole figure, in as many columns as fit."""
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        columns = max(LETTERS_WIDE // (max(map(len, labels)) + 7), 1)
        style = {"fontsize": TEXT, "handletextpad": 0.1, "columnspacing": 1.0}
        axes.figure.legend(handles, labels, loc="outside upper center", ncols=columns, **style)


def sweep(words: Words, names: list[str], chosen: int | None) -> Figure:
    """Along the first key that has numbers, if the other keys make few curves; or else by name."""
    settings = pd.DataFrame(words.summary["variants"])
    key = next((each for each in settings if settings[each].dtype.kind in "if"), None)
    others = [each for each in settings if each != key]
    if key is None or (len(settings[others].drop_duplicates()) > MOST_CURVES and others):
        return _ranked(words, names, chosen)
    figure, panes = _panels(len(names), 2.4 if names[1:] else 3.3)
    for axes, name in zip(panes, names, strict=True):
        known = settings.loc[sorted(words.estimates[name])].sort_values(key)
        curves = known.groupby(others, sort=False) if others else [((), known)]
        for number, (values, curve) in enumerate(curves):
            label = ", ".join(
                f"{short_key(each, settings)} = {value}"
                for each, value in zip(others, values, strict=True)
            )
            y, style = _scaled(words, name, list(curve.index)), series_style(number, markers=True)
            style |= {"linestyle": series_style(number)["linestyle"], "markersize": 5}
            axes.errorbar(
                curve[key], y[0], _reach(y), capsize=3, label=label and f" {label}", **style
            )
        if chosen is not None and chosen in known.index and words.summary["target"]:
            place = known[key][chosen], _scaled(words, name, [chosen])[0, 0]
            axes.scatter(*place, 90, ORANGE, marker="D", zorder=3, label=" found")
        _goal_line(axes, words, name)
        if known[key].nunique() <= MOST_NAMED:
            ticks = sorted(known[key].unique())
            is_even = min(np.diff(ticks), default=1) > 0.1 * np.ptp(ticks)
            axes.set_xticks(ticks if is_even else axes.get_xticks()[1:-1])
        axes.set(xlabel=_key_label(key, settings), ylabel=_label(words, name))
        axes.margins(x=0.06)
    _legend(panes[0])
    return figure


def _ranked(words: Words, names: list[str], chosen: int | None) -> Figure:
    order = words.order(names[0])
    variants = list(
        dict.fromkeys([*order[:MOST_ROWS], *(each for each in order if each == chosen)])
    )
    figure, panes = _panels(len(names), 1.1 + 0.26 * len(variants))
    for axes, name in zip(panes, names, strict=True):
        own = [each for each in variants if each in words.estimates[name]]
        x = _scaled(words, name, own)
        axes.errorbar(x[0], range(len(own)), xerr=_reach(x), capsize=3, **series_style(0, True))
        if chosen in own and words.summary["target"]:
            place = own.index(chosen)
            axes.scatter(x[0, place], place, 90, ORANGE, marker="D", zorder=3, label=" found")
        labels = [textwrap.shorten(words.names[each], 50, placeholder="…") for each in own]
        axes.set_yticks(range(len(own)), labels, fontsize=TEXT - 2)
        axes.set(ylim=(len(own) - 0.5, -0.5), xlabel=_label(words, name, width=45))
        if len(order) > len(variants):
            axes.set_title(f"The best {MOST_ROWS} of {len(order):,} variants")
        _goal_line(axes, words, name, is_upright=True)
    _legend(panes[0])
    return figure


def distributions(words: Words, names: list[str]) -> Figure:
    figure, panes = _panels(len(names), 2.4 if names[1:] else 3.0)
    for axes, name in zip(panes, names, strict=True):
        for runs, style in _curves(words, name):
            values = np.sort(words.indices[name].by_run(runs).dropna()) * _scale(words, name)
            shares = np.linspace(100, 0, len(values) + 1)
            axes.step(np.append(values, values[-1:]), shares, where="pre", **style)
        axes.set(
            xlabel=_label(words, name, " in one run", 70), ylabel="Runs with at least\nthat much, %"
        )
        axes.set_ylim(0, 103)
    _legend(panes[0])
    return figure


def convergence(words: Words, names: list[str]) -> Figure:
    figure, panes = _panels(len(names), 2.4)
    for axes, name in zip(panes, names, strict=True):
        index, confidence = words.indices[name], words.summary["confidence"]
        for runs, style in _curves(words, name):
            counts = np.unique(np.linspace(len(runs) / 10, len(runs), 25).astype(int).clip(min=1))
            value, low, high = _scale(words, name) * np.transpose(
                [index.estimate(runs[:count], confidence) for count in counts]
            )
            axes.plot(counts, value, **style)
            axes.fill_between(counts, low, high, color=style["color"], alpha=0.15, linewidth=0)
        axes.set(xlabel="Runs", ylabel=_label(words, name))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(panes[0])
    return figure


def _curves(words: Words, name: str) -> Iterator[tuple[pd.DataFrame, dict]]:
    """Of a few variants, spread over all."""
    picked = np.unique(np.linspace(0, words.count - 1, MOST_CURVES).round().astype(int))
    finished = words.runs.variant.unique()
    for number, variant in enumerate(finished if len(finished) <= MOST_CURVES else picked):
        if variant in words.estimates[name]:
            label = {"label": f" {words.names[variant]}"} if words.count > 1 else {}
            yield words.runs[words.runs.variant == variant], series_style(number) | label


def _panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    figure, panes = panels(count, height)
    for axes in panes:
        axes.tick_params(labelsize=TEXT - 1)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(TEXT)
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    return figure, panes


def _goal_line(axes: Axes, words: Words, name: str, is_upright: bool = False) -> None:
    if (target := words.summary["target"]) and name in target["asked"]:
        line = axes.axvline if is_upright else axes.axhline
        line(
            target["asked"][name] * _scale(words, name), color=RED, linestyle="--", label=" target"
        )


def _scale(words: Words, name: str) -> float:
    return 100 if words.term(name).unit == "%" else 1


def _scaled(words: Words, name: str, variants: list[int]) -> np.ndarray:
    """Rows of values, lows and highs."""
    return _scale(words, name) * np.array([words.estimates[name][each] for each in variants]).T


def _reach(estimates: np.ndarray) -> np.ndarray:
    value, low, high = estimates
    return np.nan_to_num([value - low, high - value]).clip(min=0)


def _label(words: Words, name: str, extra: str = "", width: int = 24) -> str:
    term = words.term(name)
    is_rate = "{span}" in term.statement and "one run" not in extra
    unit = " ".join(filter(None, [term.unit, words.span * is_rate]))
    noun = capital(term.noun) if name.rpartition(".")[2] in TERMS else term.noun
    return textwrap.fill(f"{noun}{extra}{', ' * bool(term.unit) or ' '}{unit}".strip(), width)


def _key_label(key: str, settings: pd.DataFrame) -> str:
    """A key's last word is its unit, where it has one."""
    units = {"kw": "kW", "kwh": "kWh", "mw": "MW", "h": "h", "a": "A", "km": "km", "pu": "pu"}
    *owners, last = key.split(".")
    stem, _, ending = last.rpartition("_")
    unit = units.get(ending) if stem and not stem.endswith("_per") else None
    noun = (stem if unit else last).replace("_", " ")
    owner = f" of {owners[-1].replace('_', ' ')}" if owners and owners[-1] != "*" else ""
    if last == "count" and owners[1:]:
        return f"Number of {owners[-2].replace('_', ' ')} ({owners[-1]})"
    if last == "share":
        return f"Vehicles for each load of the network ({short_key(key, settings)})"
    return capital(noun) + owner + (f", {unit}" if unit else "")
