"""Rules that will not mean, on a dataset, what their author meant."""

from twosettle.data.dataset import Dataset
from twosettle.market.rules import NAMED_RULES, STANDARD, Rules
from twosettle.market.timeline import in_groups

NEAR_A_DOLLAR = frozenset(
    ("USD", "EUR", "EURO", "EUROS", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD", "$", "US$", "€", "£")
)
"""Currencies in which the built-in fees are of the intended size."""

_MONEY_KEYS = ("network_fee", "imbalance_fee", "wear")


def rule_warnings(data: Dataset, rules: Rules) -> list[str]:
    checks = _unused_capacity, _foreign_fees, _fees_per_kwh, _results_without_a_gate, _bids_finer_than_prices
    return [message for check in checks if (message := check(data, rules))]


def _unused_capacity(data: Dataset, rules: Rules) -> str | None:
    own = [home for home in data.homes if home.battery_kwh is not None]
    if (
        all(home.battery_kwh == rules.battery_kwh for home in own)
        or "battery_kwh" not in rules.model_fields_set
    ):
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


def _fees_per_kwh(data: Dataset, rules: Rules) -> str | None:
    for key in ("import_fee", "export_fee"):
        if 0 < (fee := getattr(rules, key)) < 1:
            return (
                f"{key} = {fee:g} is read per MWh. If you mean {data.currency} per kWh, give {1000 * fee:g}."
            )
    return None


def _results_without_a_gate(data: Dataset, rules: Rules) -> str | None:
    if rules.gate_closure_hour is not None or rules.results_hour == STANDARD.results_hour:
        return None
    return f"results_hour = {rules.results_hour} does nothing without a gate. Give gate_closure_hour too."


def _bids_finer_than_prices(data: Dataset, rules: Rules) -> str | None:
    if not data.step_minutes <= rules.bid_minutes < STANDARD.bid_minutes:
        return None
    pairs = in_groups(data.da_price, 2 * rules.bid_minutes // data.step_minutes)
    if (pairs != pairs[..., :1]).any():
        return None
    return (
        f"With bid_minutes = {rules.bid_minutes}, agents trade shorter intervals than the auction of "
        f"{data.name} priced, since its DA prices only repeat. That flatters bets on the spread. "
        "Give the auction's own interval."
    )
