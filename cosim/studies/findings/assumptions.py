"""What weakens a study's figures, and what a variant saves by not doing."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.base.wording import counted
from cosim.studies.findings.vocabulary import Words, listed, number

FEW_RUNS, MANY_VARIANTS = 30, 6
PENDING_SHARE = 0.02
"""Of the energy charged, the part that may be left for later without a warning."""
NOTABLE_SHARE = 0.005
"""Of the energy charged, the part by which a variant must do less for that to be said."""
SAVING_SHARE = 0.1
"""Or the part of its saving that this must explain."""
BUILT = re.compile(r"limit_kw|limit_a|battery|solar|charge_points|chargers|racks|^units|network$")
"""Keys of what would have to be bought or built."""

LESS, LATER, DEARER = "delivers less", "puts energy off", "costs more in other ways"
UNDONE = {
    "energy_unmet_kwh": (1, LESS, "leaves {} kWh more unmet"),
    "energy_pending_kwh": (1, LATER, "puts off {} kWh more past the end of the run"),
    "swap_pending_kwh": (1, LATER, "leaves swap batteries {} kWh emptier at the end"),
    "charged_elsewhere_kwh": (1, LESS, "has drivers charge {} kWh more elsewhere"),
    "battery_gained_kwh": (-1, LATER, "leaves the site's battery {} kWh emptier"),
    "energy_delivered_kwh": (-1, LESS, "has {} kWh less to deliver"),
}
"""By column: the sign of doing less, its kind, and its words."""


@dataclass(frozen=True)
class Catch:
    """What a variant leaves undone, beside a rival."""

    kinds: dict[str, str]
    """By what is said of it, the largest first."""
    worth: str = ""

    def __bool__(self) -> bool:
        return bool(self.kinds)

    def __str__(self) -> str:
        return listed(list(self.kinds), len(self.kinds)) + self.worth

    @property
    def kind(self) -> str:
        return next(iter(self.kinds.values()))


def excess(words: Words, column: str, variant: int, rival: int) -> float:
    """The mean by which it exceeds its rival, in the runs that both finished."""
    finished = ~np.isnan(words.by_run("run")[[variant, rival]]).any(axis=0)
    own, other = words.by_run(column)[[variant, rival]][:, finished]
    return float(np.mean(np.nan_to_num(own) - np.nan_to_num(other))) if finished.any() else 0.0


def undone(
    words: Words, variant: int, rival: int, skip: Sequence[str] = (), from_kwh: float = np.inf
) -> Catch:
    """What it does less of. That need not be beyond chance to spoil a claim."""
    least_kwh = max(min(NOTABLE_SHARE * words.mean("charged_kwh", rival), from_kwh), 0.05)
    kwh = {name: each[0] * excess(words, name, variant, rival) for name, each in UNDONE.items()}
    explained = ("energy_unmet_kwh", "energy_pending_kwh", "charged_elsewhere_kwh")
    kwh["energy_delivered_kwh"] -= sum(max(kwh[name], 0) for name in explained)
    found = {
        UNDONE[name][2].format(number(kwh[name])): UNDONE[name][1]
        for name in sorted(kwh, key=kwh.__getitem__, reverse=True)
        if kwh[name] > least_kwh and name not in skip
    }
    fewer = -excess(words, "swaps_served", variant, rival)
    if "swaps_served" not in skip and fewer > NOTABLE_SHARE * words.mean("swaps_served", rival):
        found[f"serves {number(fewer)} fewer swaps"] = LESS
    return Catch(found)


def false_saving(words: Words, variant: int, rival: int) -> Catch:
    """Why its lower cost may be no saving, and how much of the saving that explains."""
    assert words.cost
    saving, unit = -excess(words, words.cost, variant, rival), words.term(words.cost).unit
    is_whole = words.cost == "system_cost"  # it has wear within it, and no price for a kWh
    price = 0.0 if is_whole else _mean_price(words, rival)
    from_kwh = SAVING_SHARE * saving / price if price else np.inf
    found = undone(words, variant, rival, from_kwh=from_kwh).kinds
    unbought_kwh = excess(words, "discharged_kwh", variant, rival) - sum(
        excess(words, column, variant, rival) for column in ("charged_kwh", "battery_gained_kwh")
    )
    worth = price * max(unbought_kwh, 0) if found else 0.0
    extras = {"side_payments": "pays drivers {} more", "wear_cost": "wears batteries by {} more"}
    for column, text in () if is_whole else extras.items():
        if (money := excess(words, column, variant, rival)) > SAVING_SHARE * saving > 0:
            found[text.format(f"{number(money)}\u00a0{unit}")] = DEARER
            worth += money
    if (shed_mwh := excess(words, "energy_not_served_mwh", variant, rival)) > 1e-3:
        found[f"sheds {number(shed_mwh)} MWh more load"] = LESS
    if not worth > SAVING_SHARE * saving > 0:
        return Catch(found)
    part = "all" if worth >= 0.995 * saving else f"about {worth / saving:.0%}"
    return Catch(found, f", which explains {part} of its saving")


def _mean_price(words: Words, variant: int) -> float:
    for money, energy in (("import_cost", "import_kwh"), ("energy_cost", "charged_kwh")):
        cost, kwh = (np.nansum(words.by_run(column)[variant]) for column in (money, energy))
        if cost > 0 and kwh > 0:
            return float(cost / kwh)
    return 0.0


def provisos(words: Words, chosen: int | None) -> list[str]:
    """In a few words each. Where only some variants share one, the `chosen` one is named first."""
    holders: defaultdict[str, list[int]] = defaultdict(list)
    scenarios, runs = words.scenarios, words.summary["runs"]
    lost = runs - np.bincount(words.runs.variant, minlength=words.count)
    fallbacks = np.nansum(words.by_run("solver_fallbacks"), axis=1)
    troubles = {
        f"{counted(int(lost.sum()), 'failed run is', 'failed runs are')} left out": lost,
        counted(int(fallbacks.sum()), "solver fallback"): fallbacks,
    }
    for variant in sorted(range(words.count), key=lambda each: each != chosen):
        found = [text for text, counts in troubles.items() if counts[variant]]
        for text in (*found, *_of_scenario(scenarios[variant], words.summary["notes"])):
            holders[text].append(variant)
    said = [
        text if len(variants) == words.count else f"{text} (with {words.named(variants)})"
        for text, variants in holders.items()
    ]
    said += _left_over(words, chosen)
    if words.count >= MANY_VARIANTS and chosen is not None and not words.summary["target"]:
        said.append(f"the best of {words.count:,} estimates is partly lucky")
    if words.cost and any(BUILT.search(key) for key in words.summary["variants"][0]):
        said.append("costs leave out buying the equipment or connection")
    if len({each["time"]["days"] for each in scenarios}) > 1:
        said.append("the runs differ in length")
    return said + [f"only {counted(runs, 'run')}"] * (runs < FEW_RUNS)


def _left_over(words: Words, chosen: int | None) -> Iterator[str]:
    """Of the chosen variant, or else the most of any."""
    variants = range(words.count) if chosen is None else [chosen]
    texts = {
        ("energy_pending_kwh", "swap_pending_kwh"): "no cost or load counts {} kWh still needed at "
        "the end",
        ("charged_elsewhere_kwh",): "no cost or load counts {} kWh charged elsewhere",
        ("battery_gained_kwh",): "the site's battery ends {} kWh from where it began",
    }
    charged_kwh = max(words.mean("charged_kwh", each) for each in variants)
    for columns, text in texts.items():
        kwh = max(abs(sum(words.mean(name, each) for name in columns)) for each in variants)
        if kwh > max(PENDING_SHARE * charged_kwh, 0.05):
            yield text.format("up to " * (len(variants) > 1) + number(kwh))


def _of_scenario(scenario: dict[str, Any], notes: list[str]) -> Iterator[str]:
    aggregators = scenario["aggregators"].items()
    fleets = [fleet for _, agent in aggregators for fleet in agent["fleets"].values()]
    logs = {name: agent["log"] for name, agent in aggregators if agent["log"]}
    told = [note for note in notes if note.startswith("Foresight of departures: the log")]
    if scenario["forecast"]["name"] == "perfect":
        yield "policies were told the true future"
    elif any(_is_unerring(fleet) for fleet in fleets) or any(
        log.get("declarations") != "none" and f"the log of {name} has" in note
        for name, log in logs.items()
        for note in told
    ):
        yield "policies were told the true departures"
    made_up = [fleet for fleet in fleets if not fleet.get("habits")]
    breaches = ("no_show", "late_arrival", "early_leave")
    if made_up and not any(fleet["honesty"][each] for fleet in made_up for each in breaches):
        yield "the drivers are made up, and always keep their word"
    elif made_up or scenario["stations"]:
        yield "the drivers are made up"
    if len(made_up) < len(fleets):
        yield "drivers are drawn from a fit to a log"
    if logs:
        yield "a log's stays are the same in every run"


def _is_unerring(fleet: dict[str, Any]) -> bool:
    habits = fleet.get("habits") or {}
    errs = fleet["honesty"]["early_leave"] or habits.get("overstay_h")
    return bool(habits.get("declared") and not errs)
