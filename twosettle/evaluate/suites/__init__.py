"""Suites: episodes, agents and seeds in a TOML file."""

from twosettle.evaluate.suites.benchmark import run_benchmark
from twosettle.evaluate.suites.reading import load_suite

__all__ = ["load_suite", "run_benchmark"]
