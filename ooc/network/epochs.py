"""Epochs as decimal years. A date means its noon."""

import calendar
import functools
import math
import re
from datetime import datetime, timedelta

FORMS = "yyyy-mm-dd, dd.mm.yyyy or a decimal year"
DAY = 1 / 365


@functools.lru_cache(1 << 16)
def decimal_year(label: str) -> float:
    """NaN if it is no epoch."""
    try:
        if found := re.fullmatch(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ].*)?", label, re.ASCII):
            return _year_of(datetime(int(found[1]), int(found[2]), int(found[3]), 12))
        if found := re.fullmatch(r"(\d\d?)\.(\d\d?)\.(\d{4})", label, re.ASCII):
            return _year_of(datetime(int(found[3]), int(found[2]), int(found[1]), 12))
        if (found := re.fullmatch(r"(\d\d|\d{4}):(\d{3}):(\d{5})", label, re.ASCII)) and int(found[2]) <= 366:
            year = int(found[1]) + (0 if len(found[1]) == 4 else 2000 if int(found[1]) <= 50 else 1900)
            time = datetime(year, 1, 1) + timedelta(int(found[2]) - 1, int(found[3]))
            return _year_of(time) if int(found[1]) or int(found[2]) else math.nan
    except (ValueError, OverflowError):
        return math.nan
    return float(label.replace(",", ".")) if re.fullmatch(r"[12]\d{3}([.,]\d*)?", label, re.ASCII) else math.nan


def time_of(year: float) -> datetime:
    whole = math.floor(year)
    return datetime(whole, 1, 1) + timedelta(seconds=round((year - whole) * _days(whole) * 86_400))


def day_of(label: str) -> int:
    """As the number yyyyddd, or 0 if it is no epoch."""
    year = decimal_year(label)
    return 0 if math.isnan(year) else int(f"{time_of(year):%Y%j}")


def _year_of(time: datetime) -> float:
    return time.year + (time - datetime(time.year, 1, 1)) / timedelta(_days(time.year))


def _days(year: int) -> int:
    return 365 + calendar.isleap(year)
