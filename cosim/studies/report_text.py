"""A study in words and tables."""

import math
from typing import Any

import pandas as pd

from cosim.base.wording import counted
from cosim.report.warning_notes import warnings_in, without_warnings
from cosim.results.stays import SHORT_FROM_KWH
from cosim.studies import grid_text
from cosim.studies.indices import INDICES, LATER_INDICES
from cosim.studies.record import StudyRecord
from cosim.studies.target_text import target_sentence

WORST_SHOWN = 5
PENDING_SHARE = 0.02
"""The part of the energy bought by which variants may differ in what they leave for later."""


def variant_names(study: StudyRecord) -> list[str]:
    return [
        ", ".join(f"{short_key(key, settings)} = {value}" for key, value in settings.items())
        or "all"
        for settings in study.summary["variants"]
    ]


def short_key(key: str, keys: Any) -> str:
    """The last part of a dotted key, or all of it where that would be ambiguous."""
    last = key.rpartition(".")[2]
    return last if sum(each.rpartition(".")[2] == last for each in keys) == 1 else key


def interval(value: float, low: float, high: float, *, percent: bool, signed: bool = False) -> str:
    """With as many digits as the interval's width warrants. A line breaks only before it."""
    scale, unit = (100, "%") if percent else (1, "")
    rounding = 1e-9 * max(abs(value), 1)
    spread = next((each for each in (high - low, abs(value) / 10) if each > rounding), 1.0)
    digits = min(max(1 - math.floor(math.log10(spread * scale)), 0), 6)

    def shown(number: float) -> str:
        return (
            "?"
            if math.isnan(number)
            else f"{round(number * scale, digits) + 0.0:{'+' * signed},.{digits}f}"
        )

    return f"{shown(value)}{unit} ({shown(low)}\u00a0to\u00a0{shown(high)})"


def subtitle(study: StudyRecord) -> str:
    summary = study.summary
    variants = len(summary["variants"])
    each = f" of each of {variants} variants" if variants > 1 else ""
    return (
        f"{counted(summary['runs'], 'run')}{each}, seed {summary['seed']}, "
        f"{summary['confidence'] * 100:g}% intervals"
    )


def estimate_rows(study: StudyRecord, table: pd.DataFrame, signed: bool = False) -> list[list[str]]:
    """An index a row and a variant a column, under a header."""
    names, shown = variant_names(study), sorted(set(table.variant))
    rows = [["", *(names[variant] for variant in shown)]]
    for name, own in table.groupby("index", sort=False):
        index, cells = INDICES[str(name)], own.set_index("variant")[["value", "low", "high"]]
        rows.append(
            [index.label]
            + [
                interval(*cells.loc[each], percent=bool(index.trials), signed=signed)
                if each in cells.index
                else ""
                for each in shown
            ]
        )
    return rows


def main_estimates(study: StudyRecord) -> pd.DataFrame:
    return study.indices[study.indices.statistic.isin(["probability", "mean"])]


def headline(study: StudyRecord) -> list[tuple[str, str]]:
    summary, names = study.summary, variant_names(study)
    found = warnings_in([*summary["notes"], *grid_text.caveats(study, names)])
    if summary["target"]:
        found.append(("Target", target_sentence(summary, names)))
    if sentence := grid_text.first_limit(study, names):
        found.append(("First limit", sentence))
    if precision := summary["precision"]:
        found.append(
            (
                "Precision",
                f"{'Reached' if precision['reached'] else 'Not reached'} after "
                f"{summary['runs']:,} runs.",
            )
        )
    found.append(
        (
            "Checks",
            f"{counted(summary['runs_failed'], 'run')} failed, "
            f"{counted(summary['audit']['violations'], 'audit violation')}, "
            f"{counted(summary['solver']['fallbacks'], 'solver fallback')}. "
            f"{counted(summary['runs_reused'], 'run was', 'runs were')} reused.",
        )
    )
    return found


def caveats(study: StudyRecord) -> list[str]:
    summary, found = study.summary, []
    failed = study.runs[study.runs.status != "ok"]
    if len(failed):
        first, names = failed.iloc[0], variant_names(study)
        variant = f", with {names[first.variant]}" if len(names) > 1 else ""
        found.append(
            f"{len(failed)} of {counted(len(study.runs), 'run')} failed. The estimates leave "
            f"such runs out, and may be biased by that. The first is run {first.run} of seed "
            f"{first.seed}{variant}: {first.error}"
        )
    if summary["audit"]["violations"]:
        found.append("The audit failed. This is a fault in v2g-cosim: do not use these figures.")
    scenarios = [summary["scenario"], *summary["variant_scenarios"]]
    if any(each["regulation"]["signal"] for each in scenarios):
        found.append(
            "Runs take the recorded signal's days in turn, and then repeat them. "
            "The intervals do not cover the choice of those days."
        )
    if any(agent["log"] for each in scenarios for agent in each["aggregators"].values()):
        found.append(
            "A log's stays are the same in every run. Calibrate a fleet from it to draw new days."
        )
    if _differs(study, "energy_pending_kwh", "swap_pending_kwh"):
        found.append(
            "The variants leave different amounts of energy to be bought after the run, so "
            "their costs and loads do not compare. Set time.start and time.days so that it "
            "ends when batteries are full, or run more days."
        )
    if _differs(study, "charged_elsewhere_kwh"):
        found.append(
            "The variants leave drivers to charge different amounts elsewhere. That energy is in "
            "no cost or load, so theirs do not compare."
        )
    if _differs(study, "battery_gained_kwh"):
        found.append(
            "The variants' stationary batteries gain or lose different amounts over the run, "
            "which shifts their bills. Run more days."
        )
    found += _shortfall_caveats(study)
    found += grid_text.caveats(study, variant_names(study))
    if summary["runs"] < 30:
        found.append("With so few runs, the intervals of means are rough.")
    return without_warnings(found + summary["notes"])


def _shortfall_caveats(study: StudyRecord) -> list[str]:
    runs, found = study.runs[study.runs.status == "ok"], []
    columns = runs.reindex(columns=[*LATER_INDICES, "tight_limit_unmet_kwh"])
    if (is_tight := columns.tight_limit_unmet_kwh > SHORT_FROM_KWH).any():
        found.append(
            f"In {is_tight.sum():,} of {counted(len(runs), 'run')} a site limit is too low to give "
            "everyone full power. There, the unmet energy that full power avoids is due to the "
            "limit and the policy together."
        )
    if lacking := int(columns.avoidable_unmet_kwh.isna().sum()):
        found.append(
            f"{lacking:,} of {counted(len(runs), 'run')} came from a release that did not measure "
            f"{', '.join(LATER_INDICES)}. Any estimate of these leaves such runs out."
        )
    return found


def _differs(study: StudyRecord, *columns: str) -> bool:
    """Whether the variants differ in this energy, which they did not buy."""
    if "charged_kwh" not in study.runs:
        return False
    means = study.runs.groupby("variant").mean(numeric_only=True)
    if "battery_gained_kwh" in means:  # one without a battery gains nothing
        means = means.fillna({"battery_gained_kwh": 0})
    unbought_kwh = means.filter(columns).sum(axis=1, min_count=1)
    return bool(unbought_kwh.max() - unbought_kwh.min() > PENDING_SHARE * means.charged_kwh.max())


def worst_runs(study: StudyRecord) -> list[list[Any]]:
    """For each kind of failure that occurred, the runs that had most of it."""
    names, rows = variant_names(study), [["by", "value", "run", "variant"]]
    for column in (
        "energy_not_delivered_kwh",
        "energy_unmet_kwh",
        "stock_outs",
        "regulation_shortfall_mwh",
        "periods_voltage_unsafe",
        "periods_loading_unsafe",
    ):
        if column in study.runs:
            worst = study.runs[study.runs[column] > 1e-6].nlargest(WORST_SHOWN, column)
            rows += [
                [column, value, str(run), names[variant]]
                for value, run, variant in zip(worst[column], worst.run, worst.variant, strict=True)
            ]
    return rows
