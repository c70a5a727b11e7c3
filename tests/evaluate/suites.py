"""A toy suite on disk, and ways to watch it run."""

import shutil
import time
from pathlib import Path

from tests.toys import noisy_dataset
from twosettle import save_dataset

TIMINGS = ["decide_seconds", "seconds_per_decision"]
EPISODES = """
[episodes.early]
days = 2

[episodes.late]
start = 2030-01-11
days = 3
"""


def write_suite(folder, agents, seeds=(0,), episodes=EPISODES):
    """The suite's agents may come from `mine.py`, a copy of the tests' agents that no worker can import."""
    if not (folder / "toy").exists():
        save_dataset(noisy_dataset(), folder / "toy")
        shutil.copy(Path(__file__).with_name("agents.py"), folder / "mine.py")
    path = folder / "suite.toml"
    path.write_text(f'data = "toy"\ntrain_days = 8\nagents = {agents!r}\nseeds = {list(seeds)}\n{episodes}')
    return path


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found
