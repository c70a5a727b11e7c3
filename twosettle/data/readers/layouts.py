"""The headers by which downloads are known. Patterns match headings without case, spaces or punctuation."""

from twosettle.data.tables.request import Layout

_STAMP = r"time|datetime|timestamp"
_SPAN = rf"({_STAMP})?(interval|period|hour)?"
_START = rf"{_SPAN}(start|begin|beginning)({_STAMP})?"
_END = rf"({_SPAN}(end|ending)(of(interval|period|hour))?({_STAMP})?|({_STAMP})(to|stop|till|until))"
_UTC = r"(utc|gmt)\d*"
_ZONE = r"[ecmp][dps]t|[cew]es?t|bst|ae[sd]t"
_DATE = r"(delivery|operating|market|trade|trading|local|start)?(date|day)"

ENDING = rf"(utc|local)?({_END}|he)({_UTC}|local|{_ZONE})?"
"""A heading which says that its times end their intervals."""

NUMBERED_ROLES = ("time", "quarter", "flag", "current", "node", "node number", "home")

_PLAIN_TIME = (
    rf"({_START}|{_STAMP}|hour){_UTC}|utc({_START}|{_STAMP})?",
    rf"{_START}(local)?",
    "timestamp",
    "datetime",
    "time",
    rf"(?!{ENDING}$)(local({_STAMP})|({_START}|{_STAMP})(local|(?!zone)[a-z]{{3,4}}))",
    rf"{_END}{_UTC}",
    ENDING,
    "(delivery)?hour",
    rf"{_DATE}({_UTC})?",
)
_PLAIN_CLOCK = {
    "date": (_DATE,),
    "end": (rf"{_END}{_UTC}", rf"{_END}(local)?"),
    "flag": ("repeated(hour)?(flag)?|fold", "(is)?dst(flag)?"),
    "zone": ("timezone|tz|utcoffset|offset",),
}

_PRICE = "(price|lmp|lbmp|spp)"
_MARKET_WORDS = {"day-ahead": "(da|dam|dayahead)", "real-time": "(rt|rtm|realtime)"}
_PER_ENERGY = "([a-z]{0,9}[km]whr?|usd|eur|gbp|aud)?"

CAISO = Layout(
    "CAISO OASIS",
    required={"time": ("intervalstarttimegmt",), "price": ("mw", "value", "prc"), "component": ("lmptype",)},
    optional={"end": ("intervalendtimegmt",), "node": ("node", "nodeid"), "market": ("marketrunid",)},
    timezone="America/Los_Angeles",
    dates="month-first",
)
NYISO = Layout(
    "NYISO",
    required={"time": ("timestamp",), "node": ("name",), "price": ("lbmp.*",)},
    optional={"node number": ("ptid",), "zone": ("timezone",)},
    timezone="America/New_York",
    dates="month-first",
)
ERCOT = Layout(
    "ERCOT",
    required={
        "time": ("hourending", "deliveryhour"),
        "date": ("deliverydate",),
        "price": ("settlementpointprice",),
    },
    optional={
        "node": ("settlementpoint(name)?",),
        "node type": ("settlementpointtype",),
        "quarter": ("deliveryinterval",),
        "flag": ("repeat(ed)?hourflag", "dstflag"),
    },
    timezone="America/Chicago",
    dates="month-first",
)


def price_layouts(market: str | None) -> list[Layout]:
    """Where a table has the prices of both markets, `market` picks the column."""
    asked = _MARKET_WORDS.get(market or "", "(?!)")
    either = "({})".format("|".join(_MARKET_WORDS.values()))
    pjm = Layout(
        "PJM Data Miner",
        required={
            "time": ("datetimebeginningutc", "datetimebeginningept"),
            "price": (f"totallmp{asked}", f"totallmp{either}?"),
        },
        optional={"node": ("pnodename",), "node number": ("pnodeid",), "current": ("rowiscurrent",)},
        timezone="America/New_York",
        dates="month-first",
    )
    plain = Layout(  # gridstatus writes one of these
        "a plain table",
        required={
            "time": _PLAIN_TIME,
            "price": (
                f"({asked}{_PRICE}?|{_PRICE}{asked}){_PER_ENERGY}",
                f"{_PRICE}{_PER_ENERGY}",
                f"{either}{_PRICE}?{_PER_ENERGY}",
                f"(?!.*(congest|loss|component|pricearea|pricezone)).*{_PRICE}.*",
                "value|(usd|eur|gbp|aud|per|ct)*[km]wh",
            ),
        },
        optional={
            **_PLAIN_CLOCK,
            "node": (
                "node(name)?",
                "location(name)?|settlementpoint(name)?|pnodename",
                *("hub", "zone(name)?", "(price|bidding)?(area|zone)", "region"),
            ),
            "node number": ("(location|node)id",),
            "market": ("market",),
            "unit": ("(price)?units?",),
        },
    )
    return [CAISO, NYISO, ERCOT, pjm, plain]


HALF_HOURS = tuple(f"{end // 2 % 24}:{end % 2 * 30:02}" for end in range(1, 49))
"""Ausgrid's columns, each named by the end of its half hour."""

AUSGRID = Layout(
    "Ausgrid",
    required={
        "channel": ("consumptioncategory",),
        "time": ("date",),
        "home": ("customer",),
        **{end: (f"0?{end.replace(':', '')}(00)?",) for end in HALF_HOURS[:-1]},
        HALF_HOURS[-1]: ("(0?0|24)00(00)?",),
    },
    optional={"size": ("generatorcapacity",)},
    timezone="Australia/Sydney",
    dates="day-first",
)
ENPHASE = Layout(
    "Enphase",
    required={"time": ("datetime",), "load": ("energyconsumed[km]?wh",), "pv": ("energyproduced[km]?wh",)},
    optional={"home": ("home",)},
    dates="month-first",
)
PLAIN_HOMES = Layout(
    "a plain table",
    required={
        "time": _PLAIN_TIME,
        "load": (
            *("load(k?wh)?", "loadk?w"),
            "(?!.*(net|self|peak|upload)).*(load|consum|usage|demand).*",
            "(home|house)k?wh?",
        ),
    },
    optional={
        **_PLAIN_CLOCK,
        "pv": ("pv(k?wh)?", "pvk?w", "(?!.*(capacity|size|kwp|radia)).*(pv|solar|produc|generat).*"),
        "home": ("home", "(home|house|household|customer|site|building|meter)(id|name)?", "dataid", "name"),
    },
)
HOME_LAYOUTS = (AUSGRID, ENPHASE, PLAIN_HOMES)
