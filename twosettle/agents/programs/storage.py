"""The RT program, solved exactly by a backward pass over marginal values.

Given the bids, each scenario is a storage problem with one state. Two kinds of curve describe it:

- an hour's *demand*: the change in stored energy that the hour chooses, if stored energy is worth a price;
- the *room*: how far below full the battery is, when one more kWh in it is worth that price.

The room before an hour is the room after it plus the hour's demand, cut to the battery's size. The best
move now is the one whose marginal cost equals the expected worth of what it leaves stored.
"""

import numpy as np

from twosettle.agents.programs.curves import KWH, PRICE, add_and_clip, append_corner, price_at
from twosettle.agents.programs.problems import CarryValue
from twosettle.arrays import KWH_PER_MWH, Floats, Ints
from twosettle.compiled import compiled, inlined
from twosettle.market import Fleet

CORNERS_PER_HOUR = 12
GRID_LEVELS = 17
PRECISION = 1e-9
"""Of a move, as a share of the power limit."""


@inlined
def _append_span(
    curve: Floats, size: int, price: float, start_kwh: float, end_kwh: float, wear: float
) -> int:
    size = append_corner(curve, size, price + wear * start_kwh, start_kwh)
    return append_corner(curve, size, price + wear * end_kwh, end_kwh)


@inlined
def _demand(rt_price: float, surplus_kwh: float, bid_kwh: float, fleet: Fleet, curve: Floats) -> int:
    """Walk the battery's move from full discharge to full charge, through each kink in the hour's cost."""
    limit_kwh, wear = fleet.max_battery_kwh, 2 * KWH_PER_MWH * fleet.wear_per_kwh2
    shared_factor = (fleet.charge_factor + fleet.discharge_factor) / 2
    no_export_kwh, no_trade_kwh = surplus_kwh, surplus_kwh - bid_kwh
    battery_kwh, change_kwh = -limit_kwh, -limit_kwh * fleet.discharge_factor
    size, wasting = 0, False
    while battery_kwh < limit_kwh:
        price, end_kwh = rt_price, 0.0 if battery_kwh < 0 else limit_kwh
        for kink_kwh, fee in ((no_export_kwh, fleet.network_fee), (no_trade_kwh, fleet.imbalance_fee)):
            price += fee if battery_kwh >= kink_kwh else -fee
            if fee > 0 and battery_kwh < kink_kwh < end_kwh:
                end_kwh = kink_kwh

        if price < 0:
            # Drawing more earns money, so the plan runs the whole hour at full power, part of it each way.
            factor, wasting = shared_factor, True
            end_change_kwh = change_kwh + factor * (end_kwh - battery_kwh)
        else:
            factor = fleet.discharge_factor if battery_kwh < 0 else fleet.charge_factor
            if wasting and factor * battery_kwh > change_kwh:
                # Drawing more no longer pays, but wasting less stores more at no cost.
                size = _append_span(curve, size, 0.0, change_kwh, factor * battery_kwh, wear)
                change_kwh = factor * battery_kwh
            wasting = False
            end_change_kwh = max(factor * end_kwh, change_kwh)
        size = _append_span(curve, size, price / factor, change_kwh, end_change_kwh, wear)
        battery_kwh, change_kwh = end_kwh, end_change_kwh
    return size


@compiled
def rooms_with_foresight(
    rt_price: Floats, surplus_kwh: Floats, bid_kwh: Floats, carry: CarryValue, fleet: Fleet
) -> tuple[Floats, Ints]:
    """Each scenario's room curve before its first hour, and the sizes of those curves."""
    count, hours = rt_price.shape
    usable_kwh = fleet.max_stored_kwh - fleet.min_stored_kwh
    rooms, sizes = np.empty((count, 2 + CORNERS_PER_HOUR * hours, 2)), np.empty(count, dtype=np.int64)
    room, earlier, demand = np.empty_like(rooms[0]), np.empty_like(rooms[0]), np.empty((CORNERS_PER_HOUR, 2))
    for k in range(count):
        size = append_corner(room, 0, carry.when_full, 0.0)
        size = append_corner(room, size, carry.when_empty, usable_kwh)
        for hour in range(hours - 1, -1, -1):
            corners = _demand(rt_price[k, hour], surplus_kwh[k, hour], bid_kwh[hour], fleet, demand)
            size = add_and_clip(room, size, demand, corners, usable_kwh, earlier)
            room, earlier = earlier, room
        for corner in range(size):
            rooms[k, corner, PRICE], rooms[k, corner, KWH] = room[corner, PRICE], room[corner, KWH]
        sizes[k] = size
    return rooms, sizes


@compiled
def room_hour_by_hour(
    rt_price: Floats,
    surplus_kwh: Floats,
    probability: Floats,
    bid_kwh: Floats,
    carry: CarryValue,
    fleet: Fleet,
) -> Floats:
    """One room curve by stochastic dynamic programming: each hour's outcome is drawn anew from the scenarios.

    The worth of stored energy is averaged after every hour, at `GRID_LEVELS` levels of charge.
    """
    usable_kwh = fleet.max_stored_kwh - fleet.min_stored_kwh
    room, demand = np.empty((GRID_LEVELS, 2)), np.empty((CORNERS_PER_HOUR, 2))
    earlier = np.empty((GRID_LEVELS + CORNERS_PER_HOUR, 2))
    for level in range(GRID_LEVELS):
        share = level / (GRID_LEVELS - 1)
        append_corner(
            room, level, carry.when_full + share * (carry.when_empty - carry.when_full), share * usable_kwh
        )
    for hour in range(rt_price.shape[1] - 1, -1, -1):
        worth = np.zeros(GRID_LEVELS)
        for k in range(len(probability)):
            corners = _demand(rt_price[k, hour], surplus_kwh[k, hour], bid_kwh[hour], fleet, demand)
            size = add_and_clip(room, GRID_LEVELS, demand, corners, usable_kwh, earlier)
            for level in range(GRID_LEVELS):
                worth[level] += probability[k] * price_at(earlier, size, room[level, KWH])
        for level in range(GRID_LEVELS):
            room[level, PRICE] = worth[level]
    return room


@compiled
def best_change(
    stored_kwh: float,
    rt_price: float,
    surplus_kwh: float,
    bid_kwh: float,
    rooms: Floats,
    sizes: Ints,
    probability: Floats,
    fleet: Fleet,
) -> float:
    """This hour's change in stored energy, given the room curves after it."""
    demand = np.empty((CORNERS_PER_HOUR, 2))
    corners = _demand(rt_price, surplus_kwh, bid_kwh, fleet, demand)
    room_kwh = fleet.max_stored_kwh - stored_kwh
    low_kwh: float = max(demand[0, KWH], fleet.min_stored_kwh - stored_kwh)
    high_kwh: float = min(demand[corners - 1, KWH], room_kwh)

    def should_store_more(change_kwh: float) -> bool:
        worth = 0.0
        for scenario in range(len(probability)):
            worth += probability[scenario] * price_at(rooms[scenario], sizes[scenario], room_kwh - change_kwh)
        cost = price_at(demand, corners, change_kwh)
        # Where the two are equal, every move is as good, and the smallest one wins.
        return cost < worth or (cost == worth and change_kwh < 0)

    # Most answers lie at a limit or at a kink of this hour's cost, so those are tried before bisecting.
    margin_kwh = PRECISION * fleet.max_battery_kwh
    for corner in range(corners):
        kink_kwh: float = min(max(demand[corner, KWH], low_kwh), high_kwh)
        if corner and demand[corner, KWH] == demand[corner - 1, KWH]:
            continue
        if kink_kwh > low_kwh and not should_store_more(kink_kwh - margin_kwh):
            high_kwh = kink_kwh
            break
        if kink_kwh == high_kwh or not should_store_more(kink_kwh + margin_kwh):
            return kink_kwh
        low_kwh = kink_kwh
    while high_kwh - low_kwh > margin_kwh:
        middle_kwh = (low_kwh + high_kwh) / 2
        if should_store_more(middle_kwh):
            low_kwh = middle_kwh
        else:
            high_kwh = middle_kwh
    return (low_kwh + high_kwh) / 2
