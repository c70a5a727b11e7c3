"""Local standard time, the clock of a market day."""

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from twosettle.errors import InputError, did_you_mean


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = did_you_mean(name, sorted(available_timezones()))
        raise InputError(
            f"There is no timezone '{name}'.{hint} Give an IANA name, such as America/New_York or UTC."
        ) from None


def standard_clock(zone_name: str, year: int) -> timezone:
    """The zone without daylight saving: the lesser of its offsets in January and in July."""
    zone = find_zone(zone_name)
    return timezone(min(zone.utcoffset(datetime(year, month, 1)) or timedelta() for month in (1, 7)))


def standard_offset_s(zone_name: str, time_s: int) -> int:
    """The seconds that standard time is ahead of UTC, in the year of a time given in seconds since 1970."""
    year = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time_s)).year
    return int(standard_clock(zone_name, year).utcoffset(None).total_seconds())
