"""A study's report."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cosim.report.canvas import Plot, house_style, panels
from cosim.report.network import marked_network
from cosim.report.page import render
from cosim.studies import grid_text
from cosim.studies import report_text as words
from cosim.studies.indices import INDICES
from cosim.studies.record import StudyRecord, by_variant

MOST_PANELS, MOST_CURVES = 8, 7


def study_report(study: StudyRecord) -> str:
    summary, runs = study.summary, study.runs
    tails = {
        f"{title} over runs": words.estimate_rows(
            study, study.indices[study.indices.statistic == statistic]
        )
        for statistic, title in (
            ("p95", "95th percentile"),
            ("cvar95", "Mean of the highest 5% (CVaR)"),
        )
    }
    leading = {"Estimates": words.estimate_rows(study, words.main_estimates(study))}
    if len(study.differences):
        leading[f"Paired differences from {words.variant_names(study)[0]}"] = words.estimate_rows(
            study, study.differences, signed=True
        )
    if (limiting := grid_text.limiting_rows(study, words.variant_names(study)))[1:]:
        leading["Limiting elements"] = limiting
    failed = runs.loc[runs.status != "ok", ["run", "variant", "seed", "error"]].astype(str)
    tables = {
        f"Worst runs (replay one with cosim run and --seed {summary['seed']} --run N, and its "
        "variant's --set)": words.worst_runs(study),
        **tails,
    }
    if len(failed):
        tables["Failed runs (the first 50)"] = [list(failed), *failed[:50].to_numpy().tolist()]
    with house_style():
        return render(
            title=f"Study of {summary['scenario']['name']}",
            description=summary["scenario"]["description"],
            subtitle=words.subtitle(study),
            findings=words.headline(study),
            caveats=words.caveats(study),
            leading_tables=leading,
            plots=[*_network(study), *_plots(study)],
            tables=tables,
            summary=summary,
        )


def _network(study: StudyRecord) -> Iterator[Plot]:
    if "buses" not in study.tables:
        return
    variant, runs = grid_text.telling_variant(study), study.summary["runs"]
    found, is_broken = grid_text.limiting_elements(study, variant)
    labels = {
        each.element: f"{each.element}\n{each.runs:,} of {runs:,} runs, mostly {each.when}"
        for each in found[: grid_text.MOST_ELEMENTS]
    }
    caption = (
        f"The element {'furthest beyond' if is_broken else 'nearest to'} its limit in each run"
    )
    if (names := words.variant_names(study))[1:]:
        caption += f", with {names[variant]}"
    yield marked_network(study.tables["buses"], study.tables["branches"], labels, caption + ".")


def _plots(study: StudyRecord) -> Iterator[Plot]:
    estimates = words.main_estimates(study)
    names = [
        name
        for name, index in INDICES.items()
        if name in set(estimates["index"]) and index.by_run(study.runs).round(8).nunique() > 1
    ][:MOST_PANELS]
    if not names:
        return
    drawings = {
        "Distributions": (_distribution, "The share of runs at or below each value."),
        "Convergence": (_convergence, "Each estimate and its interval as runs are added."),
    }
    if len(study.summary["variants"]) > 1:
        drawings = {
            "Sweep": (_sweep, "Estimates with their intervals, on the same random days.")
        } | drawings
    for title, (draw, caption) in drawings.items():
        figure, axes = panels(len(names), 2.3, columns=min(len(names), 2))
        for axis, name in zip(axes, names, strict=True):
            axis.set(title=INDICES[name].label + (", %" if INDICES[name].trials else ""))
            draw(axis, study, name, 100 if INDICES[name].trials else 1)
        handles, labels = axes[0].get_legend_handles_labels()
        if len(handles) > 1:
            figure.legend(handles, labels, loc="outside upper center", ncols=min(len(handles), 4))
        yield Plot(title, caption, figure)


def _sweep(axes: Axes, study: StudyRecord, name: str, scale: float) -> None:
    """The first varied key along x, and a curve for each combination of the others."""
    table = words.main_estimates(study).query("index == @name")
    first, *others = keys = list(study.summary["variants"][0])
    is_numeric = table[first].dtype.kind in "if"
    for values, curve in table.groupby(others, sort=False) if others else [((), table)]:
        curve = curve.sort_values(first) if is_numeric else curve
        value, low, high = (scale * curve[column].to_numpy() for column in ("value", "low", "high"))
        label = ", ".join(
            f" {words.short_key(key, keys)} = {each}"
            for key, each in zip(others, values, strict=True)
        )
        spread = np.nan_to_num([value - low, high - value]).clip(min=0)
        x = curve[first] if is_numeric else curve[first].astype(str)
        axes.errorbar(
            x,
            value,
            spread,
            marker="o",
            markersize=4,
            capsize=3,
            linestyle="-" if is_numeric else "",
            label=label,
        )
    axes.set(xlabel=words.short_key(first, keys))
    axes.margins(x=0.08)


def _curves(study: StudyRecord) -> Iterator[tuple[str, pd.DataFrame]]:
    groups, names = by_variant(study.runs, study.summary["variants"]), words.variant_names(study)
    for variant in np.unique(np.linspace(0, len(groups) - 1, MOST_CURVES).round().astype(int)):
        yield f" {names[variant]}", groups[variant][1]


def _distribution(axes: Axes, study: StudyRecord, name: str, scale: float) -> None:
    for label, runs in _curves(study):
        values = np.sort(INDICES[name].by_run(runs).dropna().to_numpy(float)) * scale
        axes.step(
            np.append(values[:1], values),
            np.linspace(0, 1, len(values) + 1)[: 2 * len(values)],
            where="post",
            label=label,
        )


def _convergence(axes: Axes, study: StudyRecord, name: str, scale: float) -> None:
    for label, runs in _curves(study):
        counts = np.unique(np.linspace(len(runs) / 10, len(runs), 25).astype(int))
        value, low, high = scale * np.transpose(
            [INDICES[name].estimate(runs[:count], study.summary["confidence"]) for count in counts]
        )
        (line,) = axes.plot(counts, value, label=label)
        axes.fill_between(counts, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    axes.set(xlabel="runs")
