"""However a file is damaged, the answer is figures that add up, or an InputError."""

import json
import random
import re

import pytest

import cosim

HOURS = [f"{hour}:00" for hour in range(1, 25)]
SAMPLES = {
    "own.csv": "id,arrival,departure,energy_kwh,max_kw,declared_departure\n"
    "a,2026-03-02 08:15+01:00,2026-03-02 17:30+01:00,12.5,11,2026-03-02 17:00+01:00\n"
    "b,2026-03-29 01:05+01:00,2026-03-29 07:45+02:00,30,,\n",
    "apart.csv": "Title\nStart Date;Start Time;Duration;Meter start (Wh);Meter end (Wh);Time zone\n"
    "13/03/26;8:15 AM;1:30:00;1,5;900,5;CET\n14/03/26;9:15 PM;2h 5m;7;4000;CET\n",
    "acn.json": json.dumps(
        {
            "_items": [
                {
                    "connectionTime": "Mon, 02 Mar 2026 16:00:00 GMT",
                    "disconnectTime": "Mon, 02 Mar 2026 18:00:00 GMT",
                    "kWhDelivered": 6.1,
                    "timezone": "America/Los_Angeles",
                    "userInputs": [{"modifiedAt": 1772467200, "requestedDeparture": 1772474400}],
                }
            ]
        }
    ),
    "intervals.csv": "MTU (CET/CEST),Price [EUR/MWh]\n"
    + "".join(f"25.10.2026 0{h}:00 - 25.10.2026 0{h + 1}:00,-{h}.5\n" for h in (0, 1, 2, 2, 3)),
    "days.csv": f"dd,mm,yyyy,{','.join(HOURS)}\n"
    + "".join(f"{d},3,2026{',5' * 24}\n" for d in (28, 29)),
    "dates.csv": ",8/1/2017,8/2/2017\n23:59:56,-1,0.5\n23:59:58,1,0.25\n0:00:00,0,1\n",
    "periods.csv": "date,hour,interval,Meter (kWh)\n"
    + "".join(f"2026-10-25,{n // 2 + 1},{n % 2 + 1},{n}\n" for n in range(50)),
    "ends.csv": "Start,End,Time zone,c€/kWh\n"
    + "".join(f"2026-01-05 0{h}:00,2026-01-05 0{h + 1}:00,CET,{h}\n" for h in range(5)),
    "zones.csv": "Time,Name,ID,Value,Unit\n"
    + "".join(f"2026-01-05 0{n // 2}:00,{'AB'[n % 2]},{n % 2},{n},kWh\n" for n in range(12)),
    "typical.csv": "Month,Day,Hour,P,T\n"
    + "".join(f"2,28,{h},{h},4\n" for h in range(6))
    + "Totals,,,15,24\n\nP: power (W)\nT: temperature\n",
    "meter.xml": "<feed><entry><ReadingType><uom>72</uom><powerOfTenMultiplier>-1"
    "</powerOfTenMultiplier></ReadingType><IntervalBlock>"
    + "".join(
        f"\n<IntervalReading><timePeriod><duration>900</duration><start>{1772409600 + 900 * n}"
        f"</start></timePeriod><value>{n}</value></IntervalReading>"
        for n in range(4)
    )
    + "</IntervalBlock></entry></feed>",
    "hours.csv": "date,hour,MW\n" + "".join(f"2026-01-05,{h},{h}.5\n" for h in range(1, 5)),
}
PIECES = [
    *'\n,;"\t:-/.+ 0[{}é时\0İ٣',
    *("", "9999", "1e999", "NaN", "null", "PM", "Z", "24:00", "2026-02-30", "1970-01-01", "9" * 30),
    *("0001-01-01 00:00", "2199-12-31 23:00", "Europe/Oslo", "\\ud800", "kWh", "[]", "46083.5"),
]
OPTIONS = [
    {},
    {},
    {},
    {"time_zone": "Europe/Oslo"},
    {"kind": "series", "step_s": 60},
    {"kind": "log"},
]


def damaged(text, luck):
    parts = re.split(luck.choice([r"(\W)", r"([,;\n])", r"(\n)"]), text)
    for _ in range(luck.randint(1, 3)):
        parts[luck.randrange(len(parts))] = luck.choice([luck.choice(PIECES), luck.choice(parts)])
    content = "".join(parts).encode(luck.choice(["utf-8", "utf-8", "utf-16", "gb18030"]))
    return content[: luck.randrange(len(content) + 1)] if luck.random() < 0.1 else content


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_no_damage_gives_a_traceback(tmp_path, name, rounds=100):
    luck, read = random.Random(name), 0
    for _ in range(rounds):
        (tmp_path / name).write_bytes(damaged(SAMPLES[name], luck))
        try:
            facts = cosim.inspect(tmp_path / name, **luck.choice(OPTIONS))
        except cosim.InputError as error:
            assert name in str(error)
            continue
        read += 1
        json.dumps(facts, allow_nan=False)
        if facts["kind"] == "log":
            assert facts["sessions"] + sum(facts["dropped"].values()) == facts["rows"]
    assert 0 < read < rounds
