"""Train the RL baselines with three seeds each, and print their scores on the test days as Markdown.

    python benchmarks/rl_results.py --out FOLDER [--also DATASET...]

Policies that an earlier run finished in FOLDER are used again. `--also` names more datasets for the shipped
policy. Training takes about a quarter of an hour on one core.
"""

import argparse
from pathlib import Path
from statistics import mean
from time import process_time

import pandas as pd

import twosettle
from twosettle.train.checkpoints import CURVE_PICTURE, CURVE_TABLE

SEEDS = (0, 1, 2)
LEARNERS = (("ppo", "Aggregator-v0"), ("sac", "Aggregator-v0"), ("ppo", "Bidding-v0"))
BASELINES = ["ppo", "ppo,idle_battery=true", "self-consumption", "persistence"]


def trained(algorithm: str, env: str, seed: int, out: Path) -> Path:
    folder = out / f"{algorithm}-{env}-{seed}"
    if not (folder / CURVE_PICTURE).exists():
        started = process_time()
        training = twosettle.train_policy(algorithm=algorithm, env=env, seed=seed, out=folder, overwrite=True)
        if training.interrupted:
            (folder / CURVE_PICTURE).unlink()
            raise KeyboardInterrupt
        print(f"Trained {folder.name} in {process_time() - started:.0f} s of CPU time", flush=True)
    return folder


def scores(agents: list[str], data: str = "fontana-dk1") -> list[float]:
    results = twosettle.compare(agents, data, workers=1)
    if results.failures:
        raise SystemExit("\n".join(results.failures.values()))
    return results.summary["score"].tolist()


def print_row(*cells: str | float) -> None:
    print("|", " | ".join(cell if isinstance(cell, str) else f"{cell:.3f}" for cell in cells), "|")


def print_head(*headings: str) -> None:
    print()
    print_row(*headings)
    print_row(*["---"] * len(headings))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--also", nargs="*", default=[], metavar="DATASET")
    arguments = parser.parse_args()
    folders = {learner: [trained(*learner, seed, arguments.out) for seed in SEEDS] for learner in LEARNERS}

    print_head("Validation saving a day", *(f"Seed {seed}" for seed in SEEDS))
    for (algorithm, env), own in folders.items():
        best = (pd.read_csv(folder / CURVE_TABLE)["validation_saving_per_day"].max() for folder in own)
        print_row(f"{algorithm.upper()} on `{env}`", *best)

    print_head("Test score", "Battery", *(f"Seed {seed}" for seed in SEEDS), "Mean")
    for (algorithm, env), own in folders.items():
        for battery, option in (("policy", ""), ("idle", ",idle_battery=true")):
            by_seed = scores([f"{folder}{option}" for folder in own])
            print_row(f"{algorithm.upper()} on `{env}`", battery, *by_seed, mean(by_seed))

    print_head("Test score", *(f"`{agent}`" for agent in BASELINES))
    for data in ("fontana-dk1", "fontana-dk1-13", *arguments.also):
        print_row(f"`{Path(data).name}`", *scores(BASELINES, data))


if __name__ == "__main__":
    main()
