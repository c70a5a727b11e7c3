"""Deciding for real, from data that stops at the present."""

from twosettle.live.bidding import LiveBid, bid_tomorrow
from twosettle.live.present import view_now

__all__ = ["LiveBid", "bid_tomorrow", "view_now"]
