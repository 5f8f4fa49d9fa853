"""Read a column's numbers. What a point or a comma means is decided from the whole column."""

import math
import numbers
import re
import statistics
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.limits import MAX_MAGNITUDE

_MISSING = {"na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat", "\\n"}
_MISSING |= {"", "-", "--", ".", "..", "?", ":"}
_DASHES = dict.fromkeys(map(ord, "−–—‐‑"), "-") | dict.fromkeys(map(ord, "\u200b\u200e\u200f"), "")
# Statistical offices' letters for provisional, estimated and so on; but not k or m, the multiples.
_FLAGGED = re.compile(r"(:|.*\d|) ?(?:(?<= )[b-finprsuz]{1,3}|[\[(][b-finprsuxz]{1,3}[\])])")
_BELOW = re.compile(r"(<=?|≤) ?\d+")
_NEAR_IN_SIZE = 30  # times: about halfway, on a log scale, to the other reading's thousand


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    mark = f"[{group} '’_]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"
    return re.compile(rf"([-+]?) ?({whole})?(?:[{decimal}](\d*))?([eE][-+]?\d{{1,3}})?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def tidy(cell: object) -> object:
    """Give text its plain characters and no outer spaces, and a blank cell as ""."""
    if isinstance(cell, str):
        text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_DASHES)
        text = text.strip().removeprefix("'")  # how spreadsheets mark text
        return text[2:-1] if text.startswith('="') and text.endswith('"') else text
    return "" if cell is None else cell


def is_missing(cell: object) -> bool:
    """Say whether a tidied cell stands for no value."""
    return cell.lower() in _MISSING if isinstance(cell, str) else cell != cell


@lru_cache(maxsize=2**16)
def _from_text(text: str, decimal: str) -> float | None:
    if flagged := _FLAGGED.fullmatch(text):
        text = flagged[1]
    if text in ("", ":") or _BELOW.fullmatch(text):
        return math.nan
    if text[:1] == "(" and text[-1:] == ")":  # accountants' two ways with a minus
        text = "-" + text[1:-1]
    elif text[-1:] == "-":
        text = "-" + text[:-1]
    match = _PATTERNS[decimal].fullmatch(text)
    if not match or not (match[2] or match[3]):
        return None
    digits = re.sub(r"\D", "", match[2] or "0")
    if match[4] and match[2] not in (None, digits):  # 2.923E+03 has no thousands to separate
        return None
    return float(f"{match[1]}{digits}.{match[3] or 0}{match[4] or ''}")


def to_number(cell: object, decimal: str) -> float | None:
    """Read a tidied cell with this decimal mark: NaN if it is missing, None if it is no number."""
    if is_missing(cell):
        return math.nan
    if isinstance(cell, str):
        return _from_text(cell, decimal)
    if isinstance(cell, numbers.Number) and not isinstance(cell, bool):
        return float(max(min(cell, 1e300), -1e300))  # type: ignore[call-overload]
    return None


def number_or_reason(
    cell: object, decimal: str, line: int, column: str, *, whole: bool = True
) -> float | str:
    """Read a value, or say where it is and why it will not do."""
    value = to_number(cell, decimal)
    if value is None:
        fault = "is not a number"
    elif whole and abs(value) > MAX_MAGNITUDE:
        fault = f"is beyond the limit of ±{MAX_MAGNITUDE:,}"
    elif whole and not (math.isnan(value) or value.is_integer()):
        fault = "is not a whole number"
    else:
        return value
    return f"row {line}: {str(cell)[:60]!r} in column {column!r} {fault}"


def warn_of_marks(cells: Iterable[object]) -> None:
    """Say what is made of numbers with flags, and of those withheld below a threshold."""
    texts = sorted({cell for cell in cells if isinstance(cell, str) and not cell.isdigit()})
    if flagged := [x for x in texts if _FLAGGED.fullmatch(x) and is_number(x)]:
        warn(f"the flags of values such as {flagged[0]!r} are ignored", DataWarning)
    if below := list(filter(_BELOW.fullmatch, texts)):
        warn(
            f"values such as {below[0]!r} are taken as missing. They are the small ones, so a fit"
            " will be too high where they are: replace them by a guess if they are many",
            DataWarning,
        )


def is_number(cell: object) -> bool:
    """Say whether a tidied cell is a number under either decimal mark."""
    return not is_missing(cell) and any(to_number(cell, mark) is not None for mark in ".,")


def decimal_mark(name: str, cells: Sequence[object], separator: str | None) -> str:
    """Find the decimal mark under which a column reads, or refuse if both are possible."""
    texts = {cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)}
    unread = {mark: sum(to_number(text, mark) is None for text in texts) for mark in ".,"}
    ambiguous = sorted(
        x for x in texts if is_number(x) and None not in (to_number(x, "."), to_number(x, ","))
    )
    if unread["."] != unread[","] or not ambiguous:
        return min(unread, key=lambda mark: unread[mark])
    # Only values like 1.234 or 1,234 are left.
    mark, other = (".", ",") if "." in ambiguous[0] else (",", ".")
    bare = [
        abs(to_number(cell, ".") or 0) for cell in cells if cell not in texts and is_number(cell)
    ]
    as_thousands = statistics.median(abs(to_number(text, other) or 0) for text in ambiguous)
    largest_bare = max(bare, default=0)
    if 100 <= largest_bare < 1000 and as_thousands < _NEAR_IN_SIZE * largest_bare:
        return other  # numbers in the hundreds have no mark, and those just above them do
    whole_anyway = all(text.rstrip(")-").endswith("000") for text in ambiguous)
    # A semicolon between cells hints at a decimal comma. Without one, the English way is likelier.
    if separator != ";" and mark == "," and not whole_anyway and largest_bare < 1000:
        return other
    if separator != ";" and mark == "." and whole_anyway and not bare:
        return mark
    raise InputError(
        f"in column {name!r}, {ambiguous[0]} could be a thousand times larger or smaller:"
        f" use --decimal '{other}' if the {mark!r} separates thousands, or else --decimal '{mark}'"
    )
