import functools
import hashlib
import http.server
import threading

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from support import shared_file

import gpdstan as gs


def test_bundled_series():
    strikes, jobs = gs.datasets.load("wildlife_strikes"), gs.datasets.load("us_employment_change")
    assert (len(strikes), strikes.sum(), strikes.index.freqstr) == (731, 2160, "D")
    assert (len(jobs), jobs.min() < 0 < jobs.max()) == (120, True)


def test_the_authors_files_give_the_known_series():
    folder = shared_file("authors")
    schiphol, cyber = (
        pd.read_csv(shared_file(f"{x}.csv"), index_col=0, parse_dates=True)
        for x in ("schiphol_accidents", "cyber_daily")
    )
    assert gs.datasets.load("schiphol", folder=folder).to_dict() == schiphol["value"].to_dict()
    for column in cyber:
        assert (
            gs.datasets.load("cyber", column=column, folder=folder).to_dict()
            == cyber[column].to_dict()
        )


def test_download_checks_caches_and_explains_being_offline(tmp_path, monkeypatch):
    served = tmp_path / "Schiphol.mat"
    savemat(served, {"OBSV": np.arange(250, 255, dtype=np.uint8)})
    content = served.read_bytes()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(gs.datasets, "_AUTHORS_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(gs.datasets, "cache_folder", lambda: tmp_path / "cache")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        with pytest.raises(gs.InputError, match="SHA-256 differs"):
            gs.datasets.load("schiphol")
        monkeypatch.setitem(
            gs.datasets._AUTHORS_FILES,
            "schiphol",
            (served.name, hashlib.sha256(content).hexdigest()),
        )
        assert gs.datasets.load("schiphol").sum() == 1260
        server.shutdown()
    assert gs.datasets.load("schiphol").sum() == 1260
    with pytest.raises(gs.InputError, match=r"Get it from http.*Cyber.* put it in .*cache"):
        gs.datasets.load("cyber")
