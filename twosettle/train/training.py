"""What `twosettle train` does."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from statistics import fmean

import gymnasium as gym
import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from twosettle import __version__
from twosettle.agents import PolicyAgent
from twosettle.agents.model_agent import EnvName
from twosettle.agents.policy_file import OBSERVATIONS, Algorithm, Policy, Record, price_mark
from twosettle.data import DEFAULT_DATA, DataLike, Dataset, load_dataset
from twosettle.defaults import TRAIN_DAYS
from twosettle.envs.episodes import listed
from twosettle.envs.scales import SCALING
from twosettle.errors import InputError, argument, whole_number
from twosettle.market import Rules, RulesLike, Timeline, load_rules
from twosettle.market.rules import keys_beyond_the_paper
from twosettle.train.checkpoints import Checkpoints, require_free
from twosettle.train.shaping import ShapedReward
from twosettle.train.validation import Stretch, arguments_of, learning_days
from twosettle.train.variations import variation_of
from twosettle.train.vec_env import require_stable_baselines3

DEFAULT_STEPS: dict[Algorithm, int] = {"ppo": 3_000_000, "sac": 500_000}
CHECKPOINTS = 40
EPISODE_DAYS = 7
MOST_VARIATIONS = 100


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
    data: DataLike | Sequence[DataLike] = DEFAULT_DATA,
    rules: RulesLike = "standard",
    *,
    algorithm: Algorithm = "ppo",
    env: str = "Aggregator",
    steps: int | None = None,
    train_days: int = TRAIN_DAYS,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
    variations: int = 0,
) -> Training:
    """Learn from the first four fifths of the training days, and pick the checkpoint on the rest.

    This is `twosettle train`. Ctrl-C ends training with the best so far.

    Args:
        data: A shipped dataset's name, a folder, a `Dataset`, or a list of them.
        rules: `"standard"`, `"realistic"`, `"paper"`, a TOML file, or a `Rules`.
        algorithm: `"ppo"` or `"sac"`, from stable-baselines3.
        env: `"Aggregator"`, or `"Bidding"`, in which the policy bids too. That means `-v0` for one hourly
            dataset in the paper's market, and else `-v1`. A name such as `"Bidding-v1"` insists on its
            version.
        steps: How many environment steps to learn from. By default 3,000,000, or for SAC 500,000.
        train_days: How many of the first days may be used.
        seed: On one machine, the same seed gives the same policy.
        out: A folder for the policy and the learning curve.
        overwrite: Replace a policy that is in `out`.
        progress: Show a bar on standard error.
        variations: How many made-up variations of each dataset's learning days to learn from as well.
    """
    require_stable_baselines3()
    datasets, rules = [load_dataset(one) for one in listed(data)], load_rules(rules)
    steps = DEFAULT_STEPS.get(algorithm, 1) if steps is None else steps
    first_day = 1 if rules.gate_closure_hour is None else 2  # the first bids need a day before them
    _check_options(datasets, algorithm, steps, train_days, first_day, seed, variations)
    env = _with_a_version(env, datasets, rules, variations)
    folder = None if out is None else Path(out).expanduser()
    if folder:
        require_free(folder, overwrite)

    from twosettle.train import sb3

    datasets = [one.first_days(train_days) for one in datasets]  # from here on, no test day can be reached
    held_out = range(learning_days(train_days), train_days)
    learning = [one.first_days(held_out.start) for one in datasets]
    rng = np.random.default_rng(seed)
    learning += [variation_of(one, rng) for one in learning for _ in range(variations)]
    envs = gym.make_vec(
        **arguments_of(env, learning, rules),
        num_envs=sb3.NUM_ENVS[algorithm],
        train_days=held_out.start,
        episode_days=min(EPISODE_DAYS, held_out.start - first_day),
    )
    stretches = [
        [Stretch(env, one, rules, days) for one in datasets]
        for days in (range(first_day, held_out.start), held_out)
    ]
    record, checkpoints = _record(datasets, rules, algorithm, env, seed), Checkpoints(folder)
    step_hours = Timeline(record.step_minutes).step_hours
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with sb3.one_thread(), Progress(*columns, console=Console(stderr=True), disable=not progress) as display:
        model = sb3.make_model(algorithm, env, ShapedReward(envs), seed, step_hours)
        bar = display.add_task("Training", total=steps)

        def checkpoint() -> None:
            policy = Policy(sb3.export(model), record.model_copy(update={"steps": model.num_timesteps}))
            learning_saving, validation_saving = (
                fmean(days.daily_saving(policy.network) for days in own) for own in stretches
            )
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
    checkpoints.finish(" and ".join(dict.fromkeys(one.currency for one in datasets)))
    return Training(checkpoints.best, checkpoints.best_saving, checkpoints.curve, interrupted)


def _check_options(
    datasets: Sequence[Dataset],
    algorithm: str,
    steps: int,
    train_days: int,
    first_day: int,
    seed: int,
    variations: int,
) -> None:
    if algorithm not in DEFAULT_STEPS:
        raise InputError(f"{argument('algorithm')} is {algorithm!r}. Give {' or '.join(DEFAULT_STEPS)}.")
    whole_number(argument("steps"), steps)
    whole_number(
        argument("train_days"), train_days, least=first_day + 2
    )  # one to learn from, one to validate on
    whole_number(argument("seed"), seed, least=0, most=2**32 - 1)
    whole_number(argument("variations"), variations, least=0, most=MOST_VARIATIONS)
    for data in datasets:
        if train_days > data.days:
            raise InputError(
                f"{data.name} has {data.days} days, and {argument('train_days')} asks for {train_days}. "
                "Give fewer, or a longer dataset."
            )


def _with_a_version(env: str, datasets: Sequence[Dataset], rules: Rules, variations: int) -> EnvName:
    suits_v0 = (
        [one.step_minutes for one in datasets] == [60] and not keys_beyond_the_paper(rules) and not variations
    )
    for name in OBSERVATIONS:
        if name in (env, f"{env}-{'v0' if suits_v0 else 'v1'}"):
            return name
    raise InputError(
        f"{argument('env')} is {env!r}. Give Aggregator or Bidding, or one of {', '.join(OBSERVATIONS)}."
    )


def _record(
    datasets: Sequence[Dataset], rules: Rules, algorithm: Algorithm, env: EnvName, seed: int
) -> Record:
    first, *others = (
        {history.date_of(day): price_mark(history, day) for day in range(history.days)}
        for history in (one.pooled(rules) for one in datasets)
    )
    return Record(
        version=__version__,
        algorithm=algorithm,
        env=env,
        seed=seed,
        steps=0,
        observations=OBSERVATIONS[env],
        scaling=SCALING,
        rules=rules,
        data=", ".join(one.name for one in datasets),
        trained_days=first,
        more_trained_days=tuple(others),
        step_minutes=datasets[0].step_minutes,
    )
