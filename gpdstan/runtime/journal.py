"""Results kept as they finish, one line of JSON each, so that a killed run can resume."""

import json
import os
from pathlib import Path
from typing import Any

from gpdstan.errors import InputError
from gpdstan.runtime.paths import naming
from gpdstan.runtime.records import Plain, SavedRecord

_MARK = "gpdstan journal 1"


class Journal:
    """A file of results by key. Without a path it keeps nothing.

    `settings` are written at the top of a new file. An old one gives them, and its `results`.
    """

    def __init__(self, path: str | os.PathLike[str] | None, settings: SavedRecord) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self.settings = settings
        self.results = dict[str, Any]()
        if self.path is None:
            return
        content = self.path.read_bytes() if self.path.exists() else b""
        if not content:
            self._append({"format": _MARK, "settings": settings})
            return
        if not content.startswith(json.dumps({"format": _MARK})[:-1].encode()):
            raise InputError(f"{self.path} is not a record of an earlier run: name another file")
        whole = content[: content.rfind(b"\n") + 1]  # a kill may have torn the last line
        try:
            header, *records = map(json.loads, whole.splitlines())
            self.settings = header["settings"]
            self.results = dict(records)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.path} is damaged: delete it to start again") from error
        os.truncate(self.path, len(whole))

    def _append(self, record: Plain) -> None:
        if self.path is not None:
            with naming(self.path), self.path.open("a", encoding="utf-8") as file:
                file.write(json.dumps(record) + "\n")

    def record(self, key: str, result: Plain) -> None:
        """Keep a result for a later run."""
        self._append([key, result])
