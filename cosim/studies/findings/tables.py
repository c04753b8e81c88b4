"""The tables of a study's report."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.report.parts import Finding, Table
from cosim.studies.findings.answer import Answer
from cosim.studies.findings.comparison import NOISE
from cosim.studies.findings.vocabulary import Words, capital, interval
from cosim.studies.record import StudyRecord
from cosim.studies.statistics import Estimate

MOST_COLUMNS, WORST_SHOWN, AGENTS_SHOWN, FAILED_SHOWN = 5, 5, 10, 50
MOST_UNSORTED = 12


def _by_variant(
    words: Words, names: list[str], variants: list[int], cell: Callable[[str, int], str]
) -> list[list[str]]:
    """An index a row and a variant a column; with many variants, the other way round."""
    header = [words.names[each] if words.count > 1 else "Estimate" for each in variants]
    rows = [
        [capital(words.term(name).noun), *(cell(name, each) for each in variants)] for name in names
    ]
    rows.insert(0, ["", *header])
    return rows if len(variants) <= MOST_COLUMNS else np.transpose(rows).tolist()


def estimates(words: Words, risk: str | None) -> Table:
    def cell(name: str, variant: int) -> str:
        return words.amount(name, variant) if variant in words.estimates[name] else ""

    names = [name for name in words.about() if not words.is_clean(name)]
    variants = sorted(map(int, words.runs.variant.unique()))
    if risk and len(variants) > MOST_UNSORTED:
        variants = list(dict.fromkeys([*words.order(risk), *variants]))
    return Table(
        "Estimates",
        _by_variant(words, names, variants, cell),
        f"Shares, and means {words.span}, each with its own {words.sureness} interval.",
    )


def differences(words: Words, variant: int) -> Table:
    def cell(name: str, other: int) -> str:
        if other not in words.gaps(name, variant):
            return ""
        gap = words.gaps(name, variant)[other]
        if gap.value == 0 and gap.high <= NOISE * max(abs(words.estimates[name][other].value), 1):
            return "none in any run"
        return words.gap(name, variant, other, signed=True) + " *" * (gap.low > 0 or gap.high < 0)

    names = [name for name in words.about() if name in words.varying]
    names = [name for name in names if variant in words.estimates[name]]
    others = [each for each in sorted(map(int, words.runs.variant.unique())) if each != variant]
    return Table(
        f"Differences from {words.names[variant]}",
        _by_variant(words, names, others, cell),
        "Each variant less that one, on the same random days. A star marks more than chance.",
        folded=True,
    )


def tails(words: Words, study: StudyRecord) -> Iterator[Table]:
    for statistic, title in (("p95", "95th percentile"), ("cvar95", "Mean of the highest 5%")):
        own = study.indices[study.indices.statistic == statistic]
        cells = {
            (name, variant): interval(Estimate(*estimate), words.term(name).unit)
            for name, variant, *estimate in own[["index", "variant", *Estimate._fields]].to_numpy()
            if name in words.indices and not (words.is_clean(name) or words.indices[name].is_good)
        }
        names = [name for name in words.about() if name in {each for each, _ in cells}]
        rows = _by_variant(words, names, sorted(set(own.variant)), _lookup(cells))
        caption = (
            f"Over runs: {statistic} in indices.csv. A bound that takes more runs is left out."
        )
        yield Table(title, rows, caption, folded=True)


def _lookup(cells: dict[tuple[str, int], str]) -> Callable[[str, int], str]:
    return lambda name, variant: cells.get((name, variant), "")


def sources(words: Words) -> Table:
    rows = [["In the report", "Index", "From the columns of runs.csv"]]
    for name in words.about():
        index = words.indices[name]
        formula = (
            f"all {index.column} / all {index.trials}" if index.trials else f"mean {index.column}"
        )
        rows.append([capital(words.term(name).noun), name, formula])
    return Table("Where each number comes from", rows, folded=True)


def variants(words: Words) -> Table:
    settings = words.summary["variants"]
    rows = [[number, *map(str, each.values())] for number, each in enumerate(settings)]
    return Table("Variants", [["variant", *settings[0]], *rows], folded=True)


def worst_agents(words: Words, answer: Answer) -> tuple[Finding, Table] | None:
    """Where the answer's risk is highest, if it is at several agents."""
    name, variant = answer.risk, answer.variant
    if name is None or variant is None or variant not in words.estimates[name]:
        return None
    scenario, whole = words.scenarios[variant], words.indices[name]
    runs = words.runs[words.runs.variant == variant]
    indices = {
        agent: replace(
            whole,
            column=f"{agent}.{whole.column}",
            trials=whole.trials and f"{agent}.{whole.trials}",
        )
        for agent in scenario["aggregators"] | scenario["stations"]
    }
    indices = {agent: index for agent, index in indices.items() if index.applies_to(runs)}
    if len(indices) < 2 or words.is_clean(name, variant):
        return None
    values = pd.Series(
        {
            agent: runs[index.column].sum() / (runs[index.trials].sum() if index.trials else 1)
            for agent, index in indices.items()
        }
    )
    term, confidence = words.term(name), words.summary["confidence"]
    worst = values.sort_values(ascending=whole.is_good, kind="stable").index[:AGENTS_SHOWN]
    rows = [[each, interval(indices[each].estimate(runs, confidence), term.unit)] for each in worst]
    stated = words.statement(name, rows[0][1])
    under = f", with {words.names[variant]}" * (words.count > 1)
    text = f"Worst of {len(indices):,} agents{under}: at {worst[0]}, {stated}."
    luck = "The worst of many is partly unlucky, and its interval does not allow for that."
    return Finding("Where", text, [f"{worst[0]}.{name}"], [luck] * (len(indices) > 2)), Table(
        "Worst agents", [["agent", capital(term.noun)], *rows], folded=True
    )


def worst_runs(words: Words) -> Table:
    """For each kind of failure that occurred, the runs that had most of it."""
    rows: list[list[object]] = [["by", "value", "run", "variant"]]
    for column in (
        "energy_not_served_mwh",
        "energy_not_delivered_kwh",
        "energy_unmet_kwh",
        "stock_outs",
        "regulation_shortfall_mwh",
        "periods_voltage_unsafe",
        "periods_loading_unsafe",
    ):
        if column in words.runs:
            runs = words.runs[[column, "run", "variant"]]
            worst = runs[runs[column] > 1e-6].nlargest(WORST_SHOWN, column)
            rows += [
                [column, value, str(run), words.names[variant]]
                for value, run, variant in worst.itertuples(index=False)
            ]
    caption = f"Replay one with cosim run, --seed {words.summary['seed']} --run N"
    caption += ", and its variant's values as --set." if words.count > 1 else "."
    return Table("Worst runs", rows, caption, folded=True)


def failed_runs(study: StudyRecord) -> Table:
    failed = study.runs.loc[study.runs.status != "ok", ["run", "variant", "seed", "error"]]
    rows = failed[:FAILED_SHOWN].astype(str).to_numpy().tolist()
    caption = f"The first {FAILED_SHOWN}." * (len(failed) > FAILED_SHOWN)
    return Table("Failed runs", [list(failed), *rows], caption, folded=True)
