"""The view of the step that is under way."""

from datetime import UTC, datetime, time, timedelta, timezone
from os import PathLike

from twosettle.data import Dataset, LiveData, load_live_data
from twosettle.live.wall_clock import DAY, Awards, LiveMarket, later_by
from twosettle.market import DispatchView, RulesLike, Timeline, load_rules


def view_now(
    data: LiveData | Dataset | str | PathLike[str],
    stored_kwh: float,
    rules: RulesLike = "realistic",
    *,
    bids: Awards | None = None,
    tomorrows_bids: Awards | None = None,
) -> DispatchView:
    """What an agent's `dispatch` needs for the present step, which is the last that the meters have.

    Args:
        data: A dataset folder that stops at the present, or `LiveData`.
        stored_kwh: The charge of all homes together, at the start of that step.
        rules: `"realistic"`, `"standard"`, `"paper"`, a TOML file, or a `Rules`.
        bids: Today's awards: a file or a frame with the columns `time` and `bid_kwh`. By default, none.
        tomorrows_bids: The same for tomorrow, once the results are out and its DA prices are in `data`.
    """
    market = LiveMarket(load_live_data(data), load_rules(rules))
    now = market.end_of("pv_kwh", "load_kwh") - market.step
    wall_clock = now.astimezone(market.zone)
    today, purpose = wall_clock.date(), f"the step from {market.on_the_wall(now)}"
    # On the day of a change, the day is counted by the clock that is now in force.
    midnight = datetime.combine(today, time(), timezone(wall_clock.utcoffset() or timedelta())).astimezone(
        UTC
    )
    timeline = Timeline.of(later_by(market.rules, market.summer_hours(now)), market.timeline.step_minutes)
    step = (now - midnight) // market.step

    market.require_up_to(market.midnight(today + DAY), purpose, "da_price")
    market.require_up_to(now + market.step if timeline.rt_price_known else now, purpose, "rt_price")
    tomorrow_kwh = None
    if tomorrows_bids is not None and timeline.has_gate and step >= timeline.results_step:
        market.require_up_to(market.midnight(today + 2 * DAY), purpose, "da_price")
        tomorrow_kwh = market.awards_kwh(tomorrows_bids, today + DAY, midnight + DAY)
    known, day = market.known(midnight, timeline)
    today_kwh = market.awards_kwh(bids, today, midnight)
    return known.dispatch_view(day, step, market.stored_kwh(stored_kwh), today_kwh, tomorrow_kwh)
