"""Rules that will not mean, on a dataset, what their author meant."""

from twosettle.data.dataset import Dataset
from twosettle.market.rules import NAMED_RULES, Rules

NEAR_A_DOLLAR = frozenset(("USD", "EUR", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD", "$", "US$", "€", "£"))
"""Currencies in which the built-in fees are of the intended size."""

_MONEY_KEYS = ("network_fee", "imbalance_fee", "wear")


def rule_warnings(data: Dataset, rules: Rules) -> list[str]:
    return [message for message in (_unused_capacity(data, rules), _foreign_fees(data, rules)) if message]


def _unused_capacity(data: Dataset, rules: Rules) -> str | None:
    own = [home for home in data.homes if home.battery_kwh not in (None, rules.battery_kwh)]
    if not own or "battery_kwh" not in rules.model_fields_set:
        return None
    return (
        f"battery_kwh = {rules.battery_kwh:g} in the rules does nothing for {len(own)} of the "
        f"{len(data.homes)} homes, because {data.name} gives their capacities. The fleet has "
        f"{data.fleet(rules).capacity_kwh:g} kWh. For the rules to decide, remove those capacities."
    )


def _foreign_fees(data: Dataset, rules: Rules) -> str | None:
    unconverted = [
        f"{key} = {value:g}"
        for key in _MONEY_KEYS
        if (value := getattr(rules, key)) and value in (getattr(named, key) for named in NAMED_RULES.values())
    ]
    if not unconverted or data.currency.strip().upper() in NEAR_A_DOLLAR:
        return None
    return (
        f"{data.name} is in {data.currency}, so the built-in fees ({', '.join(unconverted)}) are read as "
        f"{data.currency}, though they are meant as dollars or euros. Scores will not compare with those of "
        f"other markets. Give rules with these keys in {data.currency}."
    )
