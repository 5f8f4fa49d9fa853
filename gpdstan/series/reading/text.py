"""Decode a text file and split it into cells."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

from charset_normalizer import from_bytes

from gpdstan.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [
    f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)
]
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_ONE_NUMBER = re.compile(r"\s*[-+−]?(\d{1,3}(,\d{3})+(\.\d+)?|[\d.]+,0+)\s*")
_TRIAL_RECORDS = 300
_END = "\x01"  # a last line, which no text has, and which an open quote would swallow
# Limits on `_regularity`. Titles and notes keep a real table's well below 1.
_LEAST_REGULARITY = 0.3
_LEAST_FOR_SPACES = 0.5  # higher, since any sentence has them
_NEARLY_AS_REGULAR = 0.75  # of the best mark's
_MOSTLY_GROUPED = 0.7  # of the lines: if they are numbers such as 12 345, a space separates nothing

Row = tuple[int, list[object]]  # a line number, and its cells


def plain(text: object) -> str:
    """Drop the case, accents and stray spaces that should not matter in a name."""
    letters = unicodedata.normalize("NFKD", str(text)).casefold()
    return " ".join(
        "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf")).split()
    )


def squeezed(text: object) -> str:
    """Keep only the letters and digits of a `plain` name."""
    return re.sub(r"[\W_]", "", plain(text))


def _code_page(content: bytes, wanted: list[str]) -> str:
    """Guess a legacy code page, preferring one that spells the names asked for."""
    start = content[:20_000]
    guesses = {match.encoding: match.chaos for match in from_bytes(start, cp_isolation=_CODE_PAGES)}
    # Western text has few accents in a row, and too few in all for a statistical guess.
    western = not re.search(rb"[\x80-\xff]{3}", start)
    pages = _CODE_PAGES if western else [*guesses, *_CODE_PAGES]
    for page in pages:
        if all(plain(name) in plain(start.decode(page, "replace")) for name in wanted):
            return page
    return pages[0]


def decode(content: bytes, encoding: str | None, wanted: list[str], notes: list[str]) -> str:
    """Turn bytes into text with Unix line ends."""
    found = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start, errors = content[:2000], "strict"
    if found is None and start.count(0) > len(start) / 4:
        found = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if found is None:
        try:
            content.decode(found := "utf-8")
        except UnicodeDecodeError:
            found = _code_page(content, wanted)
            errors = "replace"
    try:
        text = content.decode(found, errors).rstrip("\x00\x1a").replace("\ufeff", "")
    except (LookupError, UnicodeDecodeError) as error:
        raise InputError(f"the file is not {found} text ({error}): set --encoding") from None
    if re.search("[\x00-\x08]", text):
        raise InputError(
            "the file holds binary bytes, so it is not CSV, text, JSON, xlsx or Parquet"
        )
    guessed = "" if errors == "strict" else " (a guess; --encoding sets it)"
    notes.append(f"encoding: {found}{guessed}")
    return re.sub("\r\r\n|\r\n|\r", "\n", text)


def _records(text: str, separator: str | None) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(".*\n|.+", text))
    if separator is None:
        for n, line in enumerate(map(str.strip, lines), 1):
            yield n, [line.strip('"') or "NA" if line[:1] == '"' else line]
    elif separator == " ":
        field = re.compile(r'"([^"]*)"|(\S+(?: \d\d?:\d\d\S*)?)')  # a time stays with its date
        for n, line in enumerate(lines, 1):
            yield n, [a or b for a, b in field.findall(line)]
    else:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        known = lru_cache(2**12)(str)  # so that a cell that repeats is held once
        for cells in reader:
            yield reader.line_num, [known(cell) for cell in cells]


def _regularity(text: str, separator: str) -> float:
    """Measure the share of records that have the commonest number of cells, if that is over 1."""
    records = (
        cells for _, cells in _records(text, separator) if any(map(str.strip, map(str, cells)))
    )
    tried = list(islice(records, _TRIAL_RECORDS))
    widths = Counter(map(len, [x for x in tried if not str(x[0]).startswith("#")] or tried))
    width, count = max(widths.items(), key=lambda item: (item[1], item[0]), default=(1, 0))
    several = sum(n for w, n in widths.items() if w > 1)
    return (count + several) / 2 / widths.total() if width > 1 else 0.0


def _separator(text: str) -> str | None:
    lines = [line for line in text[:200_000].split("\n") if line.strip()][:_TRIAL_RECORDS]
    lines = [line for line in lines if not line.startswith("#")] or lines
    with_commas = [line for line in lines if "," in line and re.search(r"\d", line)]
    in_numbers = with_commas and all(_ONE_NUMBER.fullmatch(line) for line in with_commas)
    scores = {mark: _regularity(text, mark) for mark in _SEPARATORS}
    if in_numbers and "," not in lines[0]:
        scores[","] = 0  # one column of numbers such as 1,234 or 12,0
    best = max(scores.values())
    if best > _LEAST_REGULARITY:
        # Commas also stand inside numbers and names, so any other mark that fits comes first,
        # unless the file is a valid table under one mark and not under that.
        least = 1 if best == 1 and len(lines) > 2 else _NEARLY_AS_REGULAR * best
        return next(mark for mark, score in scores.items() if score >= least)
    grouped = sum(
        bool(re.fullmatch(r"\s*[-+−]?\d{1,3}(\s\d{3}){0,3}([.,]0+)?\s*", line)) for line in lines
    )
    if grouped >= _MOSTLY_GROUPED * len(lines):
        return None
    return " " if _regularity(text, " ") > _LEAST_FOR_SPACES else None


def split(text: str, separator: str | None, notes: list[str]) -> tuple[list[Row], str | None]:
    """Split text into rows of cells; also return the separator, None for a single column."""
    if not text.strip():
        raise InputError("the file is empty")
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint
        separator = separator or declared[1]
        text = "\n" + text[declared.end() :]
    separator = {"\\t": "\t", "tab": "\t", "space": " "}.get(separator or "", separator)
    if separator is not None and len(separator) != 1:
        raise InputError(
            f"the separator must be one character, 'tab' or 'space', not {separator!r}"
        )
    usual_limit = csv.field_size_limit(len(text) + 2)
    try:
        separator = separator or _separator(text)
        *rows, (_, last) = _records(f"{text}\n{_END}", separator)
    finally:
        csv.field_size_limit(usual_limit)
    if last != [_END]:
        line = rows[-1][0] + 1 if rows else 1
        raise InputError(f"line {line} cannot be split: check its quotes, of which one never ends")
    if separator:
        names = _SEPARATORS | {" ": "spaces"}
        notes.append(f"separator: {names.get(separator, separator)}")
    return [row for row in rows if row[1]], separator
