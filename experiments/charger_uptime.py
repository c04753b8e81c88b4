"""How many fast chargers does a public site need, if 72.5% of them work, or 97%?

Sixty drivers a day come at random, for half an hour. A repair takes three days on average.
"""

from common import Output, draw_estimates, options
from matplotlib.figure import Figure

import cosim

DRIVERS, MOST_TURNED_AWAY, MEAN_DOWN_H = 60, 0.05, 72
UPTIMES = (0.97, 0.725)
COUNT = "aggregators.site.chargers"
BY_DAY = [1] * 7 + [6] * 14 + [1] * 3
VISITS = {"hourly_weights": BY_DAY, "stay_h": 0.5, "stay_sd_h": 0.2}
SITE = {
    "time": {"step_minutes": 60},
    "vehicle_models": {"fast": {"capacity_kwh": 70, "max_charge_kw": 100}},
    "aggregators": {
        "site": {
            "fleets": {
                "visitors": {
                    "pattern": "public",
                    "vehicles": DRIVERS,
                    "models": {"fast": 1},
                    "daily_km": 100,
                    "visits": VISITS,
                }
            }
        }
    },
}

if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--workers", type=int, help="processes; by default one a core")
    arguments = parser.parse_args()
    output = Output("charger_uptime", arguments)
    runs, counts = (10, [3, 12]) if arguments.quick else (200, [4, 5, 6, 7, 8])
    figure, results = Figure(figsize=(6.5, 3.8)), {"runs": runs}
    axes = figure.subplots()
    for uptime in UPTIMES:
        failures = {"mean_up_h": MEAN_DOWN_H * uptime / (1 - uptime), "mean_down_h": MEAN_DOWN_H}
        study = cosim.study(
            SITE,
            runs=runs,
            vary={COUNT: counts},
            overrides={"aggregators.site.failures": failures},
            target={"turned_away": f"<={MOST_TURNED_AWAY * DRIVERS}"},
            workers=arguments.workers,
            out=output.folder / f"uptime_{uptime}",
        )
        found, turned_away = study.summary["target"]["variant"], study.estimate("turned_away")
        needed = None if found is None else counts[found]
        results[str(uptime)] = {
            "chargers": needed,
            "turned_away": turned_away,
            "uptime": study.estimate("uptime"),
        }
        shares = (
            f"{each.value / DRIVERS:.1%} ({each.low / DRIVERS:.1%} to {each.high / DRIVERS:.1%})"
            for each in turned_away.itertuples()
        )
        by_count = "; ".join(f"{n}: {share}" for n, share in zip(counts, shares, strict=True))
        measured = f"{study.runs.uptime.mean():.1%}"
        output.compare(f"{uptime:.1%}", measured, by_count, str(needed or f"over {counts[-1]}"))
        draw_estimates(axes, counts, turned_away, 100 / DRIVERS, label=f"{uptime:.1%} uptime")
    axes.axhline(100 * MOST_TURNED_AWAY, color="grey", linestyle=":", label="target")
    axes.set(xlabel="chargers", ylabel="drivers turned away, %", xticks=counts, ylim=(0, None))
    axes.legend()
    output.figure("turned_away", figure)
    output.finish(results, ("Uptime", "As simulated", "Turned away, by chargers", "Needed"))
