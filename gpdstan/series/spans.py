"""Dates, and spans of them, whose values are to count as missing."""

import numbers
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.calendar import label, moment, wall_clock
from gpdstan.series.inputs import Moment
from gpdstan.series.observations import Observations

End = int | str | None  # a step's number, a date, or the series' own end
Span = tuple[End, End]  # with both ends inside it

_EXAMPLE = "such as [('2020-03-16', '2020-06-30'), '2024-05-02']"
_YEARS = range(1700, 2200)
_ISO_DATE = re.compile(r"\d{4}(-?Q[1-4]|-\d\d(-\d\d([T ].+)?)?)?")


def _checked_end(given: object) -> End:
    if given is None:
        return None
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        return int(given)
    if isinstance(given, pd.Period) and "/" in str(given):  # a week, which prints as two dates
        given = given.start_time.date()
    text = label(given).strip()
    # Other spellings are refused, since 02/03/2024 could be either of two days.
    if isinstance(given, numbers.Number) or not _ISO_DATE.fullmatch(text):
        raise InputError(f"ignore holds {given!r}, which is not a date such as 2024-05-02")
    try:
        pd.Period(text)
    except ValueError:
        raise InputError(f"ignore holds {given!r}, which is not a date") from None
    return text


def _bounds(span: Span) -> tuple[Any, Any]:
    """Give the first and last moments. A date without a time covers its whole day, or month."""
    first, last = span
    return (
        pd.Period(first).start_time if isinstance(first, str) else first,
        pd.Period(last).end_time if isinstance(last, str) else last,
    )


def checked_spans(given: Any) -> tuple[Span, ...]:
    """Return a user's dates and pairs of dates as spans."""
    if given is None:
        return ()
    if isinstance(given, str) or not np.iterable(given):
        given = [given]
    elif isinstance(given, tuple) and len(given) == 2 and not any(map(_is_pair, given)):
        given = [given]  # one span, as it would be written inside the list
    spans = []
    for item in given:
        ends = tuple(item) if _is_pair(item) else (item, item)
        if len(ends) != 2 or (ends[0] is None and ends[1] is None):
            raise InputError(f"ignore lists dates and pairs of dates, {_EXAMPLE}, not {item!r}")
        span = _checked_end(ends[0]), _checked_end(ends[1])
        first, last = _bounds(span)
        if first is not None and last is not None:
            if isinstance(first, int) != isinstance(last, int):
                raise InputError(f"the span {item!r} to ignore mixes a date with a step's number")
            if first > last:
                raise InputError(f"the span {item!r} to ignore ends before it starts")
        spans.append(span)
    return tuple(dict.fromkeys(spans))


def _is_pair(item: object) -> bool:
    return isinstance(item, tuple | list)


def within(span: Span, index: pd.Index) -> np.ndarray:
    """Mark the steps of an index that a span covers."""
    clock = wall_clock(index)
    if clock is not None and all(end is None or end in _YEARS for end in span):
        span = span_between(*(end and str(end) for end in span))
    dated = any(isinstance(end, str) for end in span)
    if dated and clock is None:
        raise InputError("ignore holds dates, but the series has none: give its steps' numbers")
    if not dated and clock is not None:
        raise InputError(f"the series has dates, so ignore needs dates too, {_EXAMPLE}")
    starts = stops = index if clock is None else clock
    if isinstance(index, pd.PeriodIndex):
        starts, stops = index.start_time, index.end_time
    first, last = _bounds(span)
    inside = np.ones(len(index), bool)
    if first is not None:
        inside &= stops >= first
    if last is not None:
        inside &= starts <= last
    return inside


def _within_any(spans: tuple[Span, ...], index: pd.Index) -> np.ndarray:
    inside = np.zeros(len(index), bool)
    for span in spans:
        inside |= within(span, index)
    return inside


def without_spans(data: Observations, spans: tuple[Span, ...]) -> Observations:
    """Make the values in these spans missing."""
    if not spans:
        return data
    return replace(data, y=data.y.mask(_within_any(spans, data.y.index)))


def spans_after_update(spans: tuple[Span, ...], old: pd.Index, y: pd.Series) -> tuple[Span, ...]:
    """End at the `old` index any span that ran to its end, and name new values still ignored."""
    new = y.iloc[len(old) :].dropna()
    kept = []
    for span in spans:
        if span[1] is None and len(new) and within(span, old[-1:])[0]:
            clock = wall_clock(old)
            closed = span[0], _checked_end(old[-1] if clock is None else clock[-1])
            warn(
                f"the span to ignore, {span_in_words(span)}, now ends at {moment(old[-1])}, so that"
                " the new values count: to leave out the latest values after every update, fit"
                " with ignore_last (--ignore-last)",
                DataWarning,
            )
            span = closed
        kept.append(span)
    if len(lost := new.index[_within_any(tuple(kept), new.index)]):
        warn(
            f"{len(lost):,} new value(s) from {moment(lost[0])} lie in a span to ignore, and are"
            " left out",
            DataWarning,
        )
    return tuple(kept)


def span_in_words(span: Span) -> str:
    """Write a span as the command line takes it."""
    first, last = ("" if end is None else str(end) for end in span)
    return first if first == last else f"{first}:{last}"


def span_between(first: Moment | None, last: Moment | None) -> Span:
    """Make a span from two labels of an index, of which one may be None."""
    return checked_spans([(first, last)])[0]


def span_from_words(text: str) -> Span:
    """Invert `span_in_words`."""
    # A time of day has colons too, but none that is followed by a date, or that is outermost.
    dated = re.search(r"\d-\d|Q", text)
    parts = re.split(r"^:|:(?=\d{4}[-Q]|$)" if dated else ":", text.strip())
    ends = [int(x) if x.lstrip("-").isdigit() else x or None for x in parts]
    return checked_spans([tuple(ends) if len(ends) > 1 else ends[0]])[0]


def steps_between(y: pd.Series, start: Moment, end: Moment | None) -> np.ndarray:
    """Mark a series' steps from one moment through another, or through its end."""
    try:
        return within(span_between(start, end), y.index)
    except InputError:
        kind = "steps' numbers" if wall_clock(y.index) is None else "dates such as 2024-05-02"
        raise InputError(f"the start and any end must be {kind}, in order") from None
