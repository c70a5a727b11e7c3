"""The day so far, as text and as a picture. Of the hours to come, both show only DA prices and bids."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from twosettle.market.simulator import Entry, Simulator
from twosettle.market.timeline import HOURS_PER_DAY

_SETTLED = ("rt_price", "pv_kwh", "load_kwh", "battery_kwh", "stored_kwh", "cost")


def describe_day(run: Simulator[float], bid_kwh: Sequence[float], entries: Sequence[Entry[float]]) -> str:
    lines = [
        _title(run, entries),
        "hour" + "".join(f"{name:>12}" for name in ("da_price", "bid_kwh", *_SETTLED)),
    ]
    for hour, da_price in enumerate(run.market.da_price[run.day]):
        settled = [entries[hour][name] for name in _SETTLED] if hour < len(entries) else []
        figures = (da_price, *bid_kwh[hour : hour + 1], *settled)
        lines.append(f"{hour:>4}" + "".join(f"{figure:>z12.2f}" for figure in figures))
    return "\n".join(lines)


def draw_day(
    run: Simulator[float], bid_kwh: Sequence[float], entries: Sequence[Entry[float]]
) -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    def so_far(name: str) -> list[float]:
        return [entry[name] for entry in entries]

    figure = Figure(figsize=(8, 4.8), dpi=100)
    # Fixed margins, so that the frames of a video do not jump.
    prices, energy = figure.subplots(2, sharex=True, gridspec_kw={"left": 0.1, "right": 0.82, "top": 0.92})
    prices.stairs(run.market.da_price[run.day], baseline=None, label="day-ahead", linewidth=3, alpha=0.5)
    prices.stairs(so_far("rt_price"), baseline=None, label="real-time")
    energy.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    energy.stairs(bid_kwh, baseline=None, label="bid", linewidth=3, alpha=0.5)
    energy.stairs(so_far("export_kwh"), baseline=None, label="export")
    energy.plot(range(1, len(entries) + 1), so_far("stored_kwh"), "k.-", label="stored")
    prices.set(title=_title(run, entries), ylabel="price per MWh")
    energy.set(xlabel="hour", ylabel="kWh", xlim=(0, HOURS_PER_DAY), xticks=range(0, HOURS_PER_DAY + 1, 3))
    for axes in (prices, energy):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3]  # type: ignore[no-untyped-call]


def _title(run: Simulator[float], entries: Sequence[Entry[float]]) -> str:
    cost = sum(entry["cost"] for entry in entries)
    moment = f"{run.market.date_of(int(run.day))} {run.step:02}:00"
    return f"{moment}, {run.stored_kwh:.1f} kWh stored, cost today {cost:.2f}"
