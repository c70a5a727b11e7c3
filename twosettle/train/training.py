"""What `twosettle train` does."""

from dataclasses import dataclass
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from twosettle import __version__
from twosettle.agents import PolicyAgent, UsualSurplus
from twosettle.agents.policy_file import OBSERVATIONS, Algorithm, EnvName, Policy, Record, price_mark
from twosettle.data import DEFAULT_DATA, DataLike, Dataset, load_dataset
from twosettle.defaults import TRAIN_DAYS
from twosettle.envs import BatchedAggregatorEnv, BatchedBiddingEnv
from twosettle.envs.observations import SCALING
from twosettle.errors import InputError, argument, whole_number
from twosettle.market import Rules, RulesLike, load_rules
from twosettle.train.checkpoints import Checkpoints, require_free
from twosettle.train.shaping import ShapedReward
from twosettle.train.validation import Stretch, learning_days

DEFAULT_STEPS: dict[Algorithm, int] = {"ppo": 3_000_000, "sac": 500_000}
CHECKPOINTS = 40
EPISODE_DAYS = 7
LEAST_TRAIN_DAYS = 3
"""A yesterday, a day to learn from, and one to validate on."""


@dataclass(frozen=True, eq=False)
class Training:
    """What `train_policy` returns.

    Args:
        policy: The checkpoint that saved most on the validation days.
        validation_saving_per_day: What it saved there against `idle`, in currency.
        curve: A row for each checkpoint.
        interrupted: Whether Ctrl-C ended the training.
    """

    policy: Policy
    validation_saving_per_day: float
    curve: pd.DataFrame
    interrupted: bool

    @property
    def agent(self) -> PolicyAgent:
        return PolicyAgent(self.policy)


def train_policy(
    data: DataLike = DEFAULT_DATA,
    rules: RulesLike = "standard",
    *,
    algorithm: Algorithm = "ppo",
    env: EnvName = "Aggregator-v0",
    steps: int | None = None,
    train_days: int = TRAIN_DAYS,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Training:
    """Learn from the first four fifths of the training days, and pick the checkpoint on the rest.

    This is `twosettle train`. Ctrl-C ends training with the best so far.

    Args:
        data: A shipped dataset's name, a folder, or a `Dataset`.
        rules: `"standard"`, `"paper"`, a TOML file, or a `Rules`.
        algorithm: `"ppo"` or `"sac"`, from stable-baselines3.
        env: `"Aggregator-v0"`, or `"Bidding-v0"`, in which the policy bids too.
        steps: How many environment steps to learn from. By default 3,000,000, or for SAC 500,000.
        train_days: How many of the first days may be used.
        seed: On one machine, the same seed gives the same policy.
        out: A folder for the policy and the learning curve.
        overwrite: Replace a policy that is in `out`.
        progress: Show a bar on standard error.
    """
    if not find_spec("stable_baselines3"):
        raise InputError("Training needs stable-baselines3. Install it with: pip install 'twosettle[rl]'")
    data, rules = load_dataset(data), load_rules(rules)
    steps = DEFAULT_STEPS.get(algorithm, 1) if steps is None else steps
    _check_options(data, algorithm, env, steps, train_days, seed)
    folder = None if out is None else Path(out).expanduser()
    if folder:
        require_free(folder, overwrite)

    from twosettle.train import sb3

    data = data.first_days(train_days)  # from here on, no test day can be reached
    held_out = range(learning_days(train_days), train_days)
    stretches = Stretch(env, data, rules, range(1, held_out.start)), Stretch(env, data, rules, held_out)
    record, checkpoints = _record(data, rules, algorithm, env, seed), Checkpoints(folder)
    envs = _learning_envs(env, data.first_days(held_out.start), rules, sb3.NUM_ENVS[algorithm])
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with sb3.one_thread(), Progress(*columns, console=Console(stderr=True), disable=not progress) as display:
        model, bar = sb3.make_model(algorithm, env, envs, seed), display.add_task("Training", total=steps)

        def checkpoint() -> None:
            policy = Policy(sb3.export(model), record.model_copy(update={"steps": model.num_timesteps}))
            learning_saving, validation_saving = (days.daily_saving(policy.network) for days in stretches)
            checkpoints.add(policy, learning_saving, validation_saving)
            best = f"Training; best validation saving {checkpoints.best_saving:.2f} a day"
            display.update(bar, completed=model.num_timesteps, description=best)

        checkpoint()
        try:
            sb3.learn(model, steps, checkpoint, every=steps / CHECKPOINTS)
            interrupted = False
        except KeyboardInterrupt:
            interrupted = True
            if model.num_timesteps > checkpoints.curve["steps"].iloc[-1]:
                checkpoint()  # what was learned since the last one may be the best
            if checkpoints.spares_the_old_policy:
                raise
    checkpoints.finish(data.currency)
    return Training(checkpoints.best, checkpoints.best_saving, checkpoints.curve, interrupted)


def _check_options(data: Dataset, algorithm: str, env: str, steps: int, train_days: int, seed: int) -> None:
    for name, choice, known in (("algorithm", algorithm, DEFAULT_STEPS), ("env", env, OBSERVATIONS)):
        if choice not in known:
            raise InputError(f"{argument(name)} is {choice!r}. Give {' or '.join(known)}.")
    whole_number(argument("steps"), steps)
    whole_number(argument("train_days"), train_days, LEAST_TRAIN_DAYS)
    whole_number(argument("seed"), seed, least=0, most=2**32 - 1)
    if train_days > data.days:
        raise InputError(
            f"{data.name} has {data.days} days, and {argument('train_days')} asks for {train_days}. "
            "Give fewer, or a longer dataset."
        )


def _learning_envs(env: EnvName, data: Dataset, rules: Rules, num_envs: int) -> ShapedReward:
    days: dict[str, Any] = {"train_days": data.days, "episode_days": min(EPISODE_DAYS, data.days - 1)}
    if env == "Bidding-v0":
        return ShapedReward(BatchedBiddingEnv(num_envs, data, rules, **days))
    return ShapedReward(BatchedAggregatorEnv(num_envs, data, rules, bidder=UsualSurplus(), **days))


def _record(data: Dataset, rules: Rules, algorithm: Algorithm, env: EnvName, seed: int) -> Record:
    history = data.pooled(rules)
    return Record(
        version=__version__,
        algorithm=algorithm,
        env=env,
        seed=seed,
        steps=0,
        observations=OBSERVATIONS[env],
        scaling=SCALING,
        rules=rules,
        data=data.name,
        trained_days={history.date_of(day): price_mark(history, day) for day in range(history.days)},
    )
