"""The rules for one home: its battery, its bid limit and the fees."""

import math
from os import PathLike
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from twosettle.errors import InputError
from twosettle.toml_files import Settings, checked, read_toml

RULES_FORMAT = 1


class Rules(Settings):
    """The defaults are the `standard` rules: round numbers, not any operator's tariff."""

    name: str = "standard"
    battery_kwh: float = Field(default=10.0, ge=0, strict=True)
    """Capacity of a home's battery, unless the dataset gives one."""
    min_charge: float = Field(default=0.1, ge=0, le=1, strict=True)
    max_charge: float = Field(default=0.9, ge=0, le=1, strict=True)
    """The allowed charge, as shares of the capacity."""
    power_limit: float = Field(default=0.5, ge=0, strict=True, allow_inf_nan=True)
    """The share of the capacity that can pass the terminals in an hour; `inf` for no limit."""
    charge_factor: float = Field(default=0.95, gt=0, le=1, strict=True)
    discharge_factor: float = Field(default=1 / 0.95, gt=0, strict=True)
    """The change in stored energy for each kWh at the terminals."""
    wear: float = Field(default=0.01, ge=0, strict=True)
    """Currency per kWh: an hour costs `wear * change**2 / capacity`."""
    network_fee: float = Field(default=10.0, ge=0, strict=True)
    imbalance_fee: float = Field(default=10.0, ge=0, strict=True)
    """Currency per MWh: on all exports and imports, and on what differs from the bid."""
    bid_limit_kwh: float = Field(default=5.0, ge=0, strict=True)

    @model_validator(mode="after")
    def _describes_a_possible_battery(self) -> Self:
        if self.min_charge > self.max_charge:
            raise ValueError(f"min_charge ({self.min_charge}) must be at most max_charge ({self.max_charge})")
        if self.discharge_factor < self.charge_factor:
            raise ValueError(
                f"discharge_factor ({self.discharge_factor}) must be at least charge_factor "
                f"({self.charge_factor}), or a round trip would create energy; "
                "for an efficiency of 0.95 give 1 / 0.95, which is 1.0526"
            )
        return self

    def replace(self, **changes: float | str) -> "Rules":
        """These rules with some values changed, and checked again."""
        return checked(Rules, self.model_dump() | changes, "rules")


STANDARD = Rules()
PAPER = Rules(
    name="paper",
    battery_kwh=5.0,
    power_limit=math.inf,
    charge_factor=0.9,
    discharge_factor=0.9,
    wear=0.002,
    network_fee=0.05,
    imbalance_fee=0.0,
)
NAMED_RULES = {rules.name: rules for rules in (STANDARD, PAPER)}

RulesLike = Rules | str | PathLike[str]


def load_rules(rules: RulesLike = "standard") -> Rules:
    """`"standard"`, `"paper"`, or a TOML file that overrides values of its `base` (default: standard)."""
    if isinstance(rules, Rules):
        # Reports show the name, so only the real ones may go by theirs.
        is_changed = rules != NAMED_RULES.get(rules.name, rules)
        return rules.replace(name=f"changed {rules.name}") if is_changed else rules
    if not isinstance(rules, str | PathLike):
        raise InputError(f"rules is {rules!r}. Give a name, a TOML file, or twosettle.Rules(key=value).")
    if isinstance(rules, str) and rules in NAMED_RULES:
        return NAMED_RULES[rules]
    path, names = Path(rules), " or ".join(NAMED_RULES)
    if not path.is_file():
        raise InputError(f"There are no rules '{rules}'. Give {names}, or the path of a TOML file.")
    overrides = read_toml(path, newest_format=RULES_FORMAT)
    base = str(overrides.pop("base", "standard"))
    if base not in NAMED_RULES:
        raise InputError(f"{path}: base is '{base}', and must be {names}.")
    return load_rules(checked(Rules, NAMED_RULES[base].model_dump() | {"name": path.stem} | overrides, path))
