"""An index, with its frequency and time zone, as JSON and integers, and back."""

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from gpdstan.errors import InputError
from gpdstan.runtime.records import Record, SavedRecord


def _offset_record(step: offsets.BaseOffset) -> Record:
    if isinstance(step, offsets.CDay):
        return {"n": step.n, "weekmask": step.weekmask, "holidays": list(map(str, step.holidays))}
    if type(step) is pd.DateOffset:
        return {"n": step.n, "units": step.kwds}
    if to_offset(step.freqstr) != step:
        raise InputError(f"a series with the frequency {step!r} cannot be saved")
    return {"name": step.freqstr}


def _offset(record: SavedRecord) -> offsets.BaseOffset:
    if "units" in record:
        return pd.DateOffset(n=record["n"], **record["units"])
    return offsets.CDay(**record) if "weekmask" in record else to_offset(str(record["name"]))


def _zone_record(index: pd.DatetimeIndex) -> str | None:
    if index.tz is None:
        return None
    # zoneinfo and pytz have names; dateutil shows the path of the zone's file.
    shown = repr(index.tz)
    path = shown[8:-2].rpartition("zoneinfo/")[2] if shown.startswith("tzfile('") else ""
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None) or path
    return name or index[0].strftime("%z")


def index_record(index: pd.Index) -> tuple[Record, np.ndarray]:
    """Describe an index."""
    record: Record = {"name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.DatetimeIndex):
        step = None if index.freq is None else _offset_record(index.freq)
        record |= {"kind": "dates", "unit": index.unit, "zone": _zone_record(index), "step": step}
    elif isinstance(index, pd.PeriodIndex):
        record |= {"kind": "periods", "step": index.freqstr}
    else:
        return record | {"kind": "numbers"}, index.to_numpy(dtype=np.int64)
    return record, index.asi8


def index_from(record: SavedRecord, numbers: np.ndarray) -> pd.Index:
    """Invert `index_record`."""
    if record["kind"] == "numbers":
        result: pd.Index = pd.Index(numbers, name=record["name"])
        return result
    if record["kind"] == "periods":
        return pd.PeriodIndex.from_ordinals(numbers, freq=record["step"], name=record["name"])
    dates = pd.DatetimeIndex(numbers.astype(f"datetime64[{record['unit']}]"), name=record["name"])
    if record["zone"]:
        zone = record["zone"]
        if zone[0] in "+-":  # an offset, as +0100
            zone = f"{zone[:3]}:{zone[3:]}"
        dates = dates.tz_localize("UTC").tz_convert(zone)
    if record["step"] is None:
        return dates
    return pd.DatetimeIndex(dates, freq=_offset(record["step"]))
