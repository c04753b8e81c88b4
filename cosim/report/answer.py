"""A run's answer: what went wrong, where, when and why, then what held, and what it cost."""

from typing import Literal

from cosim.report import driver_text, grid_text, site_text, system_text
from cosim.report.amounts import amount, listed
from cosim.report.verdict import Verdict, agent_settings
from cosim.results.record import RunRecord

MOST_EXPLAINED = 2
"""More would not fit a phone's screen."""


def answer(result: RunRecord) -> tuple[Literal["good", "bad", "plain"], list[str]]:
    """Its tone, and a headline with a few paragraphs."""
    of_grid = grid_text.grid_verdicts(result)
    gravest_first = [
        system_text.supply_verdict(result),
        *of_grid,
        system_text.balance_verdict(result),
        site_text.site_verdict(result),
        driver_text.stay_verdict(result),
        driver_text.swap_verdict(result),
        system_text.regulation_verdict(result),
        system_text.plan_verdict(result),
    ]
    verdicts = [each for each in gravest_first if each]
    kept = [each for each in verdicts if each.is_kept]
    if broken := [each for each in verdicts if not each.is_kept]:
        # A report on a grid or a power system starts with that, even where it held.
        is_first = verdicts[0].is_kept and verdicts[0] in (*of_grid, gravest_first[0])
        headline = f"{kept.pop(0).claim}, but " if is_first else ""
        paragraphs = [_sentence(headline + broken[0].claim), broken[0].detail]
        paragraphs += [f"{_sentence(x.claim)} {x.detail}" for x in broken[1:MOST_EXPLAINED]]
        rest = [_all(broken[MOST_EXPLAINED:], "Also, "), _all(kept)]
    else:
        nothing = "No stay ended within the run, so there is nothing to judge."
        paragraphs = [_all(kept, "Nothing went wrong: ") or nothing]
        rest = [each.detail for each in kept]
    rest += [system_text.uptimes(result), _cost(result)]
    paragraphs.append(" ".join(filter(None, rest)))
    return "bad" if broken else "good" if kept else "plain", [
        each.strip() for each in paragraphs if each
    ]


def _all(verdicts: list[Verdict], opening: str = "") -> str:
    claims = [each.claim for each in verdicts]
    return _sentence(opening + listed(claims, len(claims))) if claims else ""


def _sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:]}."


def _cost(result: RunRecord) -> str:
    metrics, currency = result.metrics, result.summary["scenario"]["prices"]["currency"]
    if "energy_cost" not in metrics or not agent_settings(result):
        return ""
    if site_text.equipped_sites(result):
        text = f"The whole bill was {metrics['site_bill']:,.2f} {currency}"
    else:
        text = f"Vehicles' energy cost {metrics['energy_cost']:,.2f} {currency}"
        text += f" ({amount(metrics['charged_kwh'], 'Wh')} drawn)"
    if round(metrics["wear_cost"], 2):
        text += f", and wear of their batteries {metrics['wear_cost']:,.2f} {currency}"
    return text + "."
