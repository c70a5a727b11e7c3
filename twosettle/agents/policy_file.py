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

from twosettle.agents.model_agent import EnvName
from twosettle.agents.network import Network
from twosettle.envs.scales import SCALING
from twosettle.envs.v0.observations import BIDDING_OBSERVATION_NAMES, OBSERVATION_NAMES
from twosettle.envs.v0.stepping import require_the_papers_market
from twosettle.envs.v1.observations import observation_names
from twosettle.errors import InputError
from twosettle.files.formats import require_readable
from twosettle.market import History, Rules, Timeline
from twosettle.market.rules import PAPER_KEYS

POLICY_FORMAT = 2
"""A policy of `-v0` needs nothing of it, and is written in format 1."""
POLICY_FILE = "policy.npz"

Algorithm = Literal["ppo", "sac"]
OBSERVATIONS: dict[EnvName, tuple[str, ...]] = {
    "Aggregator-v0": OBSERVATION_NAMES,
    "Bidding-v0": BIDDING_OBSERVATION_NAMES,
    "Aggregator-v1": observation_names(learner_bids=False, with_forecasts=True),
    "Bidding-v1": observation_names(learner_bids=True, with_forecasts=True),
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
    more_trained_days: tuple[dict[date, str], ...] = ()
    """The same for each further dataset."""
    step_minutes: int = 60

    def trained_among(self, history: History, days: range) -> list[int]:
        """Those of `days` that the policy was trained on.

        A day is known by its prices, whatever the homes and the dataset's name. Prices that the training
        days held more than once, as made-up markets do, say nothing, so then the date must match too.
        """
        marks, seen = {day: price_mark(history, day) for day in days}, set()
        for trained in (self.trained_days, *self.more_trained_days):
            times_seen = Counter(trained.values())
            seen |= {
                day
                for day, mark in marks.items()
                if times_seen[mark] == 1 or trained.get(history.date_of(day)) == mark
            }
        return sorted(seen)


@dataclass(frozen=True, eq=False)
class Policy:
    network: Network
    record: Record

    def require_its_market(self, rules: Rules, timeline: Timeline) -> None:
        """Other fees or limits only get a warning. What changes the meaning of its inputs is refused."""
        record, subject = self.record, f"A policy of {self.record.env}"
        if record.env.endswith("v0"):
            require_the_papers_market(rules, timeline, subject)
        elif timeline.step_minutes != record.step_minutes:
            raise InputError(
                f"The policy was built for steps of {record.step_minutes} minutes, and the dataset has steps "
                f"of {timeline.step_minutes}. Train one on such a dataset."
            )
        elif record.rules.rt_price_known and not rules.rt_price_known:
            raise InputError(
                "The policy was trained with rt_price_known = true, and needs each step's price. "
                "Train one under these rules, or run it as with-forecasts:POLICY."
            )

    def to_bytes(self) -> bytes:
        is_v0, record = self.record.env.endswith("v0"), self.record.model_dump()
        record["trained_days"] = _with_dates_as_text(record["trained_days"])
        record["more_trained_days"] = list(map(_with_dates_as_text, record["more_trained_days"]))
        if is_v0:
            record["rules"] = self.record.rules.model_dump(include={"name", *PAPER_KEYS})
            del record["more_trained_days"], record["step_minutes"]
        header = {"format": 1 if is_v0 else POLICY_FORMAT, "squashed": self.network.squashed, **record}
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
        if not network.is_sound(len(record.observations), outputs=2 if record.rules.curtailment else 1):
            raise ValueError("the layers do not fit together")
        return cls(network, record)


def _with_dates_as_text(marks: dict[date, str]) -> dict[str, str]:
    return {day.isoformat(): mark for day, mark in marks.items()}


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
