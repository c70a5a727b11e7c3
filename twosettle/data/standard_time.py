"""Local standard time, the clock of a market day."""

from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from twosettle.errors import InputError


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"There is no timezone '{name}'. Give an IANA name, such as America/New_York or UTC."
        ) from None


def standard_clock(zone_name: str, year: int) -> timezone:
    """The zone without daylight saving: the lesser of its offsets in January and in July."""
    zone = find_zone(zone_name)
    return timezone(min(zone.utcoffset(datetime(year, month, 1)) or timedelta() for month in (1, 7)))
