"""A study in words: its answer, its findings and their caveats."""

from dataclasses import replace

from cosim.base.wording import counted
from cosim.report.parts import Finding, Opening
from cosim.report.warning_notes import warnings_in, without_warnings
from cosim.results.stays import SHORT_FROM_KWH
from cosim.studies import grid_text
from cosim.studies.findings import topics
from cosim.studies.findings.answer import Answer
from cosim.studies.findings.assumptions import FEW_RUNS, PENDING_SHARE, provisos
from cosim.studies.findings.terms import COST
from cosim.studies.findings.vocabulary import Words, listed, variant_names
from cosim.studies.indices import LATER_INDICES
from cosim.studies.record import StudyRecord

AUDIT_FAILED = "The audit failed. This is a fault in v2g-cosim: do not use these figures."


def opening(study: StudyRecord, words: Words, answer: Answer, places: list[Finding]) -> Opening:
    """`places` are the findings that say where the risk is."""
    summary, notes = study.summary, caveats(study)
    warnings = warnings_in([*summary["notes"], *grid_text.caveats(study, words.names)])
    findings = [
        replace(each, caveats=[*each.caveats, *(x for x in notes if notes[x] == each.topic)])
        for each in (*topics.findings(words, answer), *places, *topics.checks(words))
    ]
    placed = {each.topic for each in findings}
    keys = listed(list(summary["variants"][0]))
    variants = f" of each of {words.count:,} variants of {keys}" * (words.count > 1)
    return Opening(
        title=f"Study of {summary['scenario']['name']}",
        subtitle=f"{counted(summary['runs'], 'run')}{variants}, seed {summary['seed']}, "
        f"{words.sureness} intervals in brackets",
        description=summary["scenario"]["description"],
        answer=answer.paragraphs,
        tone=answer.tone,
        provisos=provisos(words, answer.variant),
        warnings=[AUDIT_FAILED] * bool(summary["audit"]["violations"]) + [x for _, x in warnings],
        findings=findings,
        notes=[text for text, topic in notes.items() if topic not in placed],
    )


def caveats(study: StudyRecord) -> dict[str, str]:
    """Each with the topic beside which it stands."""
    summary, found = study.summary, {}
    names = variant_names(summary["variants"])
    failed = study.runs[study.runs.status != "ok"]
    if len(failed):
        first = failed.iloc[0]
        variant = f", with {names[first.variant]}" if len(names) > 1 else ""
        found[
            f"{len(failed)} of {counted(len(study.runs), 'run')} failed. The estimates leave "
            f"such runs out, and may be biased by that. The first is run {first.run} of seed "
            f"{first.seed}{variant}: {first.error}"
        ] = "Checks"
    scenarios = [summary["scenario"], *summary["variant_scenarios"]]
    if any(each["regulation"]["signal"] for each in scenarios):
        found[
            "Runs take the recorded signal's days in turn, and then repeat them. "
            "The intervals do not cover the choice of those days."
        ] = "Regulation"
    if any(agent["log"] for each in scenarios for agent in each["aggregators"].values()):
        found[
            "A log's stays are the same in every run. Calibrate a fleet from it to draw new days."
        ] = "Drivers"
    found |= dict.fromkeys(_cost_caveats(study), COST)
    found |= dict.fromkeys(_shortfall_caveats(study), "Drivers")
    found |= dict.fromkeys(without_warnings([*grid_text.caveats(study, names)]), "Grid")
    if summary["runs"] < FEW_RUNS:
        found["With so few runs, the intervals of means are rough."] = "Checks"
    return found | dict.fromkeys(without_warnings(summary["notes"]), "")


def _cost_caveats(study: StudyRecord) -> list[str]:
    found = []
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
    return found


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
