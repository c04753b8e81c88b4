"""Headers as plain words, and the patterns for them that logs and series share."""

import re
import unicodedata

START = r"start|begin|debut|inicio|inizio|\b(from|von)\b|^in\b|\bin$|开始|起始"
END = (
    r"\bend(e|ed|ing|zeit)?\b|end(time|date)|(session|charge|time|date|lade)ende?\b|stop|finish|"
    r"slutt?\b|\b(to|until|bis|out|fin|fine|eind\w*)\b|结束|停止|终止|截止"
)
METER = r"meter(?!ed)|reading|register|zahler|表|示数|读数"
ID = r"(.* )?(id|ptid|code|number|no|nr|serial|mpan|mprn|ean|nmi)"
OWNER = r"zone|area|meter|channel|customer|account|site|node|bus|station"


def words(header: str) -> str:
    """`kWhTotal` and `KWH_total` both become `kwh total`."""
    text = "".join(c for c in unicodedata.normalize("NFKD", header) if not unicodedata.combining(c))
    text = re.sub(r"(?<=[Ww])[Hh] ?/ ?h(?![a-z])", "", text)  # MWh/h is a power
    text = re.sub(r"(?i:kwh)|MWh|GWh", lambda m: f" {m[0][0].lower()}wh ", text)
    text = re.sub(r"kW(?![a-z])", " kw ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    text = " ".join(re.findall(r"[a-z]+|\d+|[^\W\da-z_]+", text.lower()))
    # Tools that respell headers split units, and `K Wh` must not be read as Wh.
    text = re.sub(r"\b(?=kilo|mega|giga)(.)... ?watts? ?(hours?|stunden?)\b", r"\1wh", text)
    text = re.sub(r"\b(?=kilo|mega|giga)(.)... ?watts?\b", r"\1w", text)
    text = re.sub(r"\b([kmg]) w(h?)\b", r"\1w\2", text)
    return re.sub(r"\b([kmg]?w) h\b", r"\1h", text)
