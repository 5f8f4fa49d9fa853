import re
import threading
import time
from functools import partial

import distributed
import pandas as pd
import polars as pl
import psutil
import pytest

import gpdstan as gs
from gpdstan.batch import forecasting
from gpdstan.batch.job import Failure

MODEL = gs.GPDINGARCH(q=0, family="gp")
OPTIONS = {"horizon": 3, "seed": 1, "engine": "embedded"}


def long_table(count):
    dates = pd.date_range("2024-01-01", periods=60)
    series = [
        MODEL.simulate(60, {"alpha0": 2 + n % 5, "alpha": 0.3, "lam": 0.2}, seed=n)
        for n in range(count)
    ]
    return pd.concat(
        pd.DataFrame({"unique_id": f"s{n}", "ds": dates, "y": y}) for n, y in enumerate(series)
    )


def local_workers():
    return [x for x in psutil.Process().children() if "LokyProcess" in " ".join(x.cmdline())]


def with_a_worker_killed_midway(forecast, frame, victim, journal, **options):
    """Forecast, and kill a worker that this test started once a quarter of the results are in."""
    killed, after = [], frame["unique_id"].nunique() // 4

    def kill():
        deadline = time.time() + 300
        while time.time() < deadline and not killed:
            time.sleep(0.01)
            if journal.exists() and journal.read_text().count("\n") > after:
                killed.append(victim())
                killed[0].kill()

    threading.Thread(target=kill, daemon=True).start()
    result = forecast(frame, checkpoint=journal, **options)
    assert killed
    return result


@pytest.mark.slow
@pytest.mark.parametrize(("count", "pool"), [(16, True), (100, False)])
def test_results_do_not_depend_on_the_workers(count, pool, tmp_path):
    frame, model = long_table(count), gs.AutoGPDINGARCH() if pool else MODEL
    frame["half"] = frame["unique_id"].str[1:].astype(int) % 2
    sums = {"group": ["half", "unique_id"], "subtotals": ["half"], "total": True}
    forecast = partial(gs.forecast_many, model=model, pool=pool, **sums, **OPTIONS)
    serial = forecast(frame, workers=1)
    assert (len(serial), serial["converged"].all()) == (3 * (count + 3), True)
    assert serial.equals(forecast(frame, workers=2))
    run = partial(with_a_worker_killed_midway, forecast, frame)
    assert serial.equals(run(lambda: local_workers()[0], tmp_path / "local", workers=2))
    assert not local_workers()
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **settings) as client:
        assert serial.equals(forecast(frame, client=client))
        before, worker = set(client.nthreads()), psutil.Process(client.cluster.workers[0].pid)
        assert serial.equals(run(lambda: worker, tmp_path / "dask", client=client))
        assert before - set(client.nthreads())
        client.wait_for_workers(2, timeout=60)  # Dask fails to close a worker that is restarting


def test_long_wide_and_polars_tables_agree_and_series_are_independent():
    frame = long_table(3)
    long = gs.forecast_many(
        frame.sample(frac=1, random_state=1).sort_values("unique_id"), MODEL, workers=1, **OPTIONS
    )
    wide = frame.pivot(index="ds", columns="unique_id", values="y")
    for table in (wide, pl.from_pandas(frame)):
        assert long.equals(gs.forecast_many(table, MODEL, workers=1, **OPTIONS))
    assert (
        gs.forecast_many(wide[["s2"]], MODEL, **OPTIONS)["mean"].tolist()
        == long["mean"].iloc[6:].tolist()
    )


def test_a_failing_series_is_a_row_with_its_reason():
    frame = long_table(3).astype({"y": float})
    frame.loc[frame["unique_id"] == "s0", "y"] = float("nan")
    frame.loc[frame["unique_id"] == "s1", "y"] += 0.5
    with pytest.warns(gs.DataWarning, match="2 of 3"):
        result = gs.forecast_many(frame, MODEL, workers=1, **OPTIONS)
    assert ("no values" in result["error"][0], "whole number" in result["error"][1]) == (True, True)
    assert result["mean"].notna().tolist() == [False, False, True, True, True]


def test_a_killed_run_resumes_and_changed_series_are_redone(tmp_path, monkeypatch):
    frame, journal = long_table(4), tmp_path / "journal"
    options = {"horizon": 3, "workers": 1, "checkpoint": journal, "engine": "embedded"}
    whole = gs.forecast_many(frame, MODEL, **options)
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:3]) + lines[3][:25])
    done, real = [], forecasting.forecast_one
    monkeypatch.setattr(
        forecasting, "forecast_one", lambda *args: done.append(args[1]) or real(*args)
    )
    assert whole.equals(gs.forecast_many(frame, MODEL, **options))
    frame.iloc[0, 2] += 1
    gs.forecast_many(frame, MODEL, **options)
    assert done == ["s2", "s3", "s0"]
    (tmp_path / "data.csv").write_text("precious")
    with pytest.raises(gs.InputError, match="not a record"):
        gs.forecast_many(frame, MODEL, horizon=3, checkpoint=tmp_path / "data.csv")


def test_a_resumed_run_tries_failed_series_again(tmp_path, monkeypatch):
    options = OPTIONS | {"workers": 1, "checkpoint": tmp_path / "journal"}
    with monkeypatch.context() as patch, pytest.warns(gs.DataWarning, match="2 of 2"):
        patch.setattr(forecasting, "forecast_one", lambda *_: Failure("out of memory"))
        gs.forecast_many(long_table(2), MODEL, **options)
    assert gs.forecast_many(long_table(2), MODEL, **options)["error"].isna().all()


def test_notices_about_many_series_come_as_one_warning_with_names():
    frame = long_table(3)
    frame = frame[(frame["ds"] != "2024-01-09") | (frame["unique_id"] == "s0")]
    with pytest.warns(gs.DataWarning) as caught:
        gs.forecast_many(frame, MODEL, workers=1, **OPTIONS)
    assert len(caught) == 1
    assert re.match(r"in the series 's1', 1 of 60 dates .* 1 more .*'s2'$", str(caught[0].message))
