"""Counts of nanoseconds as literals. Python's own types stop at microseconds."""

import datetime

from ._terms import XSD, Literal

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def _fraction(nanoseconds: int) -> str:
    return f".{nanoseconds % 10**9:09}".rstrip("0").rstrip(".")


def _clock(nanoseconds: int) -> datetime.datetime:
    return datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=nanoseconds // 10**9)


def timestamp(nanoseconds: int, is_utc: bool) -> Literal:
    return Literal(_clock(nanoseconds).isoformat() + _fraction(nanoseconds) + "Z" * is_utc, XSD + "dateTime")


def time_of_day(nanoseconds: int) -> Literal:
    return Literal(_clock(nanoseconds).time().isoformat() + _fraction(nanoseconds), XSD + "time")


def duration(nanoseconds: int) -> Literal:
    """In the canonical form of `xsd:dayTimeDuration`."""
    minutes, rest = divmod(abs(nanoseconds), 60 * 10**9)
    days, hours = divmod(minutes // 60, 24)
    parts = [f"{hours}H" * bool(hours), f"{minutes % 60}M" * bool(minutes % 60)]
    time = "".join(parts) + f"{rest // 10**9}{_fraction(rest)}S" * bool(rest or not nanoseconds)
    text = "-" * (nanoseconds < 0) + "P" + f"{days}D" * bool(days) + f"T{time}" * bool(time)
    return Literal(text, XSD + "dayTimeDuration")
