"""Find the time zone behind times that carry only their offsets from UTC."""

import datetime
import zoneinfo
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, warn
from gpdstan.runtime.arrays import Floats

# Many zones share each set of clock changes. These are tried first, for their familiar names.
_FAMILIAR = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Athens",
    "America/Halifax",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Anchorage",
    "Australia/Adelaide",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def utc_offsets(times: pd.DatetimeIndex) -> Floats:
    """Give each time's minutes east of UTC."""
    return ((times.tz_localize(None) - times.tz_convert(None)) / pd.Timedelta(minutes=1)).to_numpy()


def _zone_names() -> Iterator[str]:
    yield from _FAMILIAR
    yield from sorted(name for name in zoneinfo.available_timezones() if "/" in name)


def matching_zone(instants: pd.DatetimeIndex, offsets: Floats) -> str | None:
    """Name a zone in which each instant has its offset, if there is one."""
    _, examples = np.unique(offsets, return_index=True)
    for name in _zone_names():
        if not np.array_equal(utc_offsets(instants[examples].tz_convert(name)), offsets[examples]):
            continue  # which rules out nearly every zone, at little cost
        if np.array_equal(utc_offsets(instants.tz_convert(name)), offsets):
            return name
    return None


def on_local_clock(instants: pd.DatetimeIndex, offsets: Floats) -> pd.DatetimeIndex:
    """Put instants in a zone in which each has its offset, so that seasons keep to local time."""
    if np.ptp(offsets) > 0:
        if zone := matching_zone(instants, offsets):
            return instants.tz_convert(zone)
        warn(
            "the UTC offset changes as no time zone's does, so the seasons and the forecast keep to"
            " the last one: set --timezone, and read places in different zones apart",
            DataWarning,
        )
    last = datetime.timedelta(minutes=float(offsets[instants.argmax()]))
    return instants.tz_convert(datetime.timezone(last))


def from_mixed_offsets(times: pd.Index) -> pd.DatetimeIndex | None:
    """Read ISO texts or datetimes whose offsets differ, which pandas refuses; or else None."""
    try:
        stamps = [datetime.datetime.fromisoformat(str(time)) for time in times]
    except ValueError:
        return None
    offsets = [offset for stamp in stamps if (offset := stamp.utcoffset()) is not None]
    if len(offsets) < len(stamps) or len(set(offsets)) < 2:
        return None
    minutes = np.array(offsets) / datetime.timedelta(minutes=1)
    local = on_local_clock(pd.to_datetime(stamps, utc=True), minutes.astype(float))
    return local.rename(times.name)
