"""The rules of the market, and the equations that move energy and money."""

from twosettle.market.battery import battery_for_change, move_battery, stored_change
from twosettle.market.fleet import Fleet
from twosettle.market.orders import accept_bids, finite_numbers
from twosettle.market.rules import PAPER, STANDARD, Rules, RulesLike, load_rules
from twosettle.market.settlement import Settlement, settle
from twosettle.market.views import BidView, DispatchView, History

__all__ = [
    "PAPER",
    "STANDARD",
    "BidView",
    "DispatchView",
    "Fleet",
    "History",
    "Rules",
    "RulesLike",
    "Settlement",
    "accept_bids",
    "battery_for_change",
    "finite_numbers",
    "load_rules",
    "move_battery",
    "settle",
    "stored_change",
]
