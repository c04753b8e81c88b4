"""A run's plots and tables, in the report's order."""

from dataclasses import replace

from cosim.report import plots
from cosim.report.network import network_plots
from cosim.report.parts import Plot, Table
from cosim.report.policy_charts import policy_plots
from cosim.report.run_tables import agent_tables, detail_tables, fault_tables
from cosim.report.sites import site_plots
from cosim.report.supply import outage_plots, supply_plots
from cosim.results.record import RunRecord

MOST_POLICY_CHARTS = 12


def run_plots(result: RunRecord) -> list[Plot]:
    """All of them, with the one that best shows the answer first."""
    return [*_own_plots(result), *policy_plots(result)]


def run_sections(result: RunRecord) -> tuple[Plot, list[Plot | Table]]:
    """The picture under the answer, and all that follows the findings."""
    (lead, *others), charts = _own_plots(result), list(policy_plots(result))
    if len(charts) > MOST_POLICY_CHARTS:
        more = len(charts) - MOST_POLICY_CHARTS
        *charts, last = charts[:MOST_POLICY_CHARTS]
        words = f" result.figures() has {more:,} more of policies' charts."
        charts.append(replace(last, caption=last.caption + words))
    tables = [*agent_tables(result), *detail_tables(result)]
    return lead, [*fault_tables(result), *others, *charts, *tables]


def _own_plots(result: RunRecord) -> list[Plot]:
    network, shortfall = list(network_plots(result)), list(plots.shortfall_plots(result))
    loads = [*site_plots(result), *plots.load_plots(result)]
    # Where a dispatcher runs a whole system within its limits, the load tells more than the map.
    has_dispatcher = bool({"dispatcher", "day_ahead"} & set(result.summary["agents"]))
    is_quiet = not len(result.tables.get("violations", ())) and "bus" not in result.sessions
    if network and has_dispatcher and is_quiet:
        first = [*loads, *shortfall, *network]
    elif result.metrics.get("over_limit_h"):
        first = [*network, *loads, *shortfall]
    else:
        first = [*network, *shortfall, *loads]
    rest = (outage_plots, plots.plan_plots, plots.regulation_plots, plots.stock_plots)
    return [*supply_plots(result), *first, *(plot for each in rest for plot in each(result))]
