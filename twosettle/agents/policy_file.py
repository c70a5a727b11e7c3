"""The saved policy: a NumPy archive of the weights and a JSON record, which loads without pickle."""

import hashlib
import io
import json
from collections import Counter
from dataclasses import dataclass
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from twosettle.agents.network import Network
from twosettle.envs.episodes import require_the_papers_market
from twosettle.envs.observations import BIDDING_OBSERVATION_NAMES, OBSERVATION_NAMES, SCALING
from twosettle.errors import InputError
from twosettle.files.formats import require_readable
from twosettle.market import History, Rules, Timeline
from twosettle.market.rules import PAPER_KEYS

POLICY_FORMAT = 1
POLICY_FILE = "policy.npz"

Algorithm = Literal["ppo", "sac"]
EnvName = Literal["Aggregator-v0", "Bidding-v0"]
OBSERVATIONS: dict[EnvName, tuple[str, ...]] = {
    "Aggregator-v0": OBSERVATION_NAMES,
    "Bidding-v0": BIDDING_OBSERVATION_NAMES,
}


class Record(BaseModel):
    """What a policy was trained on, and what its inputs mean."""

    model_config = ConfigDict(frozen=True)

    version: str
    algorithm: Algorithm
    env: EnvName
    seed: int
    steps: int
    """How far training had come at this checkpoint."""
    observations: tuple[str, ...]
    scaling: dict[str, float]
    rules: Rules
    data: str
    trained_days: dict[date, str]
    """The `price_mark` of each training day, those for validation included."""

    def trained_among(self, history: History, days: range) -> list[int]:
        """Those of `days` that the policy was trained on.

        A day is known by its prices, whatever the homes and the dataset's name. Prices that the training
        days held more than once, as made-up markets do, say nothing, so then the date must match too.
        """
        times_seen = Counter(self.trained_days.values())
        marks = {day: price_mark(history, day) for day in days}
        return [
            day
            for day, mark in marks.items()
            if times_seen[mark] == 1 or self.trained_days.get(history.date_of(day)) == mark
        ]


@dataclass(frozen=True, eq=False)
class Policy:
    network: Network
    record: Record

    def require_its_market(self, rules: Rules, timeline: Timeline) -> None:
        require_the_papers_market(rules, timeline, f"A policy of {self.record.env}")

    def to_bytes(self) -> bytes:
        record = self.record.model_dump() | {
            "rules": self.record.rules.model_dump(include={"name", *PAPER_KEYS}),
            "trained_days": {day.isoformat(): mark for day, mark in self.record.trained_days.items()},
        }
        header = {"format": POLICY_FORMAT, "squashed": self.network.squashed, **record}
        arrays: dict[str, Any] = {"record": np.array(json.dumps(header).encode())}
        for number, (matrix, bias) in enumerate(self.network.layers):
            arrays |= {f"matrix{number}": matrix, f"bias{number}": bias}
        content = io.BytesIO()
        np.savez_compressed(content, **arrays)
        return content.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes, source: object) -> "Policy":
        """`source` says in an error where the bytes came from."""
        try:
            return cls._parsed(content, source)
        except InputError:
            raise
        except Exception as error:  # a damaged archive fails in as many ways as it has layers
            raise InputError(
                f"{source} is damaged, or is not a policy from twosettle train. Train it again. "
                "A model that was trained in another way needs an Agent around it."
            ) from error

    @classmethod
    def _parsed(cls, content: bytes, source: object) -> "Policy":
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            header = json.loads(archive["record"].item())
            require_readable(source, header["format"], POLICY_FORMAT)
            layers = tuple((archive[f"matrix{n}"], archive[f"bias{n}"]) for n in range(len(archive) // 2))
        network, record = Network(layers, header["squashed"]), Record.model_validate(header)
        if record.observations != OBSERVATIONS[record.env] or record.scaling != SCALING:
            raise InputError(
                f"{source} was trained on other observations than this twosettle makes. "
                f"Train it again, or use twosettle {record.version}."
            )
        if not network.is_sound(len(record.observations)):
            raise ValueError("the layers do not fit together")
        return cls(network, record)


def is_policy(path: str) -> bool:
    """Whether `path` is a folder that `twosettle train` wrote."""
    try:
        return bool(path) and Path(path, POLICY_FILE).expanduser().is_file()
    except (OSError, RuntimeError):  # text that can be no path at all
        return False


def read_policy(path: str | PathLike[str]) -> bytes:
    """The content of a policy file, or of the one in a folder that `twosettle train` wrote."""
    path = Path(path).expanduser()
    file = path / POLICY_FILE if path.is_dir() else path
    try:
        return file.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read the policy {file}: {error.strerror}. Give a folder that training wrote."
        ) from error


def load_policy(path: str | PathLike[str]) -> Policy:
    return Policy.from_bytes(read_policy(path), path)


def price_mark(history: History, day: int) -> str:
    """A short hash of a day's prices, to the cent."""
    cents = np.rint(100 * np.concatenate([history.da_price[day], history.rt_price[day]]))
    return hashlib.sha256(cents.astype("<i8").tobytes()).hexdigest()[:16]
