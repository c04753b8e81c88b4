"""The unit of a price: its money, and the energy that it buys."""

import re

from cosim.readers.numbers import unit_in

_PRICE = re.compile(
    r"(c?[$€£](?![a-z])|[A-Za-zøö]+|[¥¢元分])(?: ?/ ?|[ _]per[ _])([kM]Wh|千瓦时|兆瓦时|度)", re.I
)
_CODED_PRICE = re.compile(r"(?<![a-z])(eur|usd|gbp|chf|cny|aud|[nsd][oek]k)[ _]([km]wh)", re.I)
_HUNDREDTHS = re.compile(
    r"GBp|(?i:(.* |eur|euro|us|[€$])?"
    r"(c|cts?|cents?|centimes?|p|pence|gbx|¢|[øöo]re|snt|rp|rappen|gr|分)[€$]?)"
)
_CURRENCIES = {"EUR": "€|^euro?", "GBP": "£|^(gbp|gbx|p|pence)$", "CNY": "^(元|yuan)$"}
_SHARED_SIGNS = {
    r"c?\$|dollars?": "[A-Z]{2}D|MXN|ARS|CLP|COP|UYU|DOP|BRL",
    "kr|[øöo]re": "NOK|SEK|DKK|ISK",
    "¥": "JPY|CNY|RMB",
}
_WHOLE = re.compile(r"|[A-Z]{3}|[$€£¥元]|(?i:kr|euros?|yuan|dollars?|pounds?)")


def price_unit_in(text: str) -> str | None:
    """Such as `EUR/MWh` or `ct/kWh`."""
    if not (found := _PRICE.search(text) or _CODED_PRICE.search(text)):
        return None
    money = "" if found[1].lower() in ("price", "currency") else found[1]
    return f"{spelt_money(money)}/{unit_in(found[2])}"


def spelt_money(money: str) -> str:
    """With a currency's code in capitals."""
    is_code = re.fullmatch("[A-Za-z]{3}", money) and not is_hundredths(money)
    return money.upper() if is_code else money


def is_hundredths(money: str) -> bool:
    return bool(_HUNDREDTHS.fullmatch(money))


def is_known(money: str) -> bool:
    return is_hundredths(money) or bool(_WHOLE.fullmatch(money))


def currency_of(money: str) -> str | None:
    """Its three-letter code, where that is beyond doubt."""
    for code, names in _CURRENCIES.items():
        if re.search(names, money, re.IGNORECASE):
            return code
    code = spelt_money(money)
    return code if re.fullmatch("[A-Z]{3}", code) and not is_hundredths(code) else None


def may_be(money: str, currency: str) -> bool:
    """Whether a file's money can be the scenario's. A sign such as `$` stands for several."""
    code = currency_of(currency)
    if own := currency_of(money):
        return own == code
    return code is None or all(
        re.fullmatch(codes, code)
        for signs, codes in _SHARED_SIGNS.items()
        if re.fullmatch(signs, money, re.IGNORECASE)
    )
