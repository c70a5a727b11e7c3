"""A day's scenarios as rows of `scenarios.csv`."""

import numpy as np
import pandas as pd

from twosettle.forecasting import Scenarios
from twosettle.market import History


def scenario_table(scenarios: Scenarios, truth: History, day: int) -> pd.DataFrame:
    """Each series' distinct paths, a row a step, beside what happened."""
    timeline, frames = truth.timeline, []
    steps = np.arange(timeline.steps_per_day)
    for series in ("rt_price", "pv_kwh", "load_kwh", "da_price"):
        if getattr(scenarios, series) is None:
            continue
        paths, path_of = np.unique(getattr(scenarios, series), axis=0, return_inverse=True)
        columns = {
            "series": series,
            "scenario": np.arange(len(paths)).repeat(len(steps)),
            "probability": np.bincount(path_of.ravel(), scenarios.probability).repeat(len(steps)),
            "hour": np.tile(
                steps if timeline.steps_per_hour == 1 else steps * timeline.step_hours, len(paths)
            ),
            "value": paths.ravel(),
            "actual": np.tile(getattr(truth, series)[day], len(paths)),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)
