"""The day so far, as text and as a picture. Neither shows an hour that has not come."""

import numpy as np
from numpy.typing import NDArray

from twosettle.arrays import HOURS_PER_DAY
from twosettle.envs.run import MarketRun

_COLUMNS = ("da_price", "rt_price", "pv_kwh", "load_kwh", "bid_kwh", "battery_kwh", "stored_kwh", "cost")


def describe_day(run: MarketRun) -> str:
    lines = [_title(run), "hour" + "".join(f"{column:>13}" for column in _COLUMNS)]
    for hour, entry in enumerate(run.entries):
        lines.append(f"{hour:>4}" + "".join(f"{entry[column]:>13.2f}" for column in _COLUMNS))
    return "\n".join(lines)


def draw_day(run: MarketRun) -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.8), dpi=100, layout="constrained")
    prices, energy = figure.subplots(2, sharex=True)
    prices.stairs(run.history.da_price[run.day], baseline=None, label="day-ahead")
    energy.stairs(run.bid_kwh, baseline=None, label="bid")
    if run.entries:
        prices.stairs([entry["rt_price"] for entry in run.entries], baseline=None, label="real-time")
        energy.stairs([entry["export_kwh"] for entry in run.entries], baseline=None, label="export")
        energy.plot(
            range(1, run.hour + 1), [entry["stored_kwh"] for entry in run.entries], "k.-", label="stored"
        )
    prices.set(title=_title(run), ylabel="price per MWh")
    energy.set(xlabel="hour", ylabel="kWh", xlim=(0, HOURS_PER_DAY), xticks=range(0, HOURS_PER_DAY + 1, 3))
    for axes in (prices, energy):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3]  # type: ignore[no-untyped-call]


def _title(run: MarketRun) -> str:
    cost = sum(entry["cost"] for entry in run.entries)
    moment = f"{run.history.date_of(run.day)} {run.hour:02}:00"
    return f"{moment}, {run.stored_kwh:.1f} kWh stored, cost today {cost:.2f}"
