"""The outcome of a study, in memory and on disk."""

from twosettle.evaluate.results.results import Results

__all__ = ["Results"]
