"""Example series: five that ship with the package, and the two of the paper.

Examples
--------
>>> len(gs.datasets.load("wildlife_strikes"))
731
"""

import hashlib
import os
from pathlib import Path

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.runtime.paths import bundled, cache_folder

_BUNDLED = {"wildlife_strikes": "D", "us_employment_change": "MS"}
_PANELS = ("strikes_by_state", "simulated_sales", "simulated_reports")
# The authors state no licence, so their files are downloaded and never redistributed.
_AUTHORS_URL = (
    "https://raw.githubusercontent.com/giuliacarallo/GPDINGARCH/"
    "cc051e999c767afd7757b9e1f012f07b928eb31c/"
)
_AUTHORS_FILES = {
    "schiphol": (
        "Schiphol.mat",
        "8ba4419522e3fb05e7f989fe0bd471798206c6f6ae8111b43e7e318eed119283",
    ),
    "cyber": (
        "CyberAttacks2017_2018.mat",
        "de25ff9f338f3d6b75cdeb2eb7874bdffc33af53aba3ea7a768f4888548172cb",
    ),
}
_CYBER_VARIABLES = {
    "total": "GrandTotal",
    "crime": "CyberCrime",
    "espionage": "CyberEspionage",
    "warfare": "CyberWarfare",
    "hacktivism": "Hacktivism",
}


def names() -> list[str]:
    """List what `load` takes.

    Returns
    -------
    list of str
    """
    return [*_BUNDLED, *_AUTHORS_FILES, *_PANELS]


def _authors_file(name: str, folder: str | os.PathLike[str] | None) -> Path:
    file, sha256 = _AUTHORS_FILES[name]
    if folder is not None:
        path = Path(folder).expanduser() / file
        if not path.is_file():
            raise InputError(f"{path} does not exist: get it from {_AUTHORS_URL}{file}")
        if hashlib.sha256(path.read_bytes()).hexdigest() != sha256:
            raise InputError(f"{path} is not the authors' file: its SHA-256 differs")
        return path
    import pooch

    cache = cache_folder() / "data"
    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:
        return Path(pooch.retrieve(_AUTHORS_URL + file, sha256, file, cache))
    except (OSError, ValueError) as error:
        cause = "its SHA-256 differs" if "SHA256" in str(error) else type(error).__name__
        raise InputError(
            f"could not download {file} ({cause}). Get it from {_AUTHORS_URL}{file} and put it in"
            f" {cache}, or name its folder with folder= (--data)"
        ) from error
    finally:
        logger.disabled = was_disabled


def load(
    name: str, *, column: str | None = None, folder: str | os.PathLike[str] | None = None
) -> pd.Series | pd.DataFrame:
    """Return an example series.

    Parameters
    ----------
    name : str
        Bundled: "wildlife_strikes" (daily FAA reports, 2000-2001), "strikes_by_state" (the same
        by month, in twelve states), "us_employment_change" (monthly, signed, from the BLS),
        "simulated_sales" (made up: weekly sales of twelve items, with prices and promotions) or
        "simulated_reports" (made up: releases of weekly admissions, with a leading indicator).
        Downloaded from the paper's authors on first use: "schiphol" (daily road accidents in
        2001, from Brijs, Karlis and Wets) or "cyber" (daily attacks in 2017-2018, from
        Hackmageddon).
    column : str, optional
        For "cyber": "total" (the default), "crime", "espionage", "warfare" or "hacktivism".
    folder : str or Path, optional
        Where the authors' files are, to read them without a download.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        Integers, by date. "strikes_by_state" is a table of ``state``, ``date`` and ``strikes``,
        "simulated_sales" one of ``item``, ``date``, ``sales``, ``log_price`` and ``promo``, and
        "simulated_reports" one of ``date``, ``as_of``, ``admissions`` and ``tests``.
    """
    if name not in names():
        raise InputError(f"there is no dataset {name!r}; there are {', '.join(names())}")
    if column is not None and (name != "cyber" or column not in _CYBER_VARIABLES):
        raise InputError(f"only 'cyber' has columns: {', '.join(_CYBER_VARIABLES)}")
    if name in _PANELS:
        dates = ["date", "as_of"] if name == "simulated_reports" else ["date"]
        return pd.read_csv(bundled("data") / f"{name}.csv", parse_dates=dates)
    if name in _BUNDLED:
        table = pd.read_csv(bundled("data") / f"{name}.csv", index_col="date", parse_dates=True)
        return table.iloc[:, 0].asfreq(_BUNDLED[name])
    from scipy.io import loadmat

    if name == "schiphol":
        variables = ["OBSV"]
        title = "accidents"
        start = "2001-01-01"
    else:
        title, start = column or "total", "2017-01-01"  # the file's own dates are wrong
        variables = [f"{_CYBER_VARIABLES[title]}{year}" for year in (2017, 2018)]
    stored = loadmat(_authors_file(name, folder), variable_names=variables)
    values = np.concatenate([stored[variable].ravel() for variable in variables]).astype(np.int64)
    return pd.Series(values, pd.date_range(start, periods=values.size, name="date"), name=title)
