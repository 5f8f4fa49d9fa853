"""Tables that a forecast hub accepts."""

import datetime
import io
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from support import QUICK, poisson_series

import gpdstan as gs


def forecast_of(index, horizon=3):
    paths = np.random.default_rng(1).poisson(9, (200, horizon))
    return gs.Forecast(paths, index[-horizon:], pd.Series(9, index[:-horizon]), 1, True)


def medians(index, **task_ids):
    return forecast_of(index).to_hubverse(quantiles=[0.5], **task_ids)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range(end="2024-11-30", periods=20, freq="W-SAT"),
        pd.date_range(end="2024-11-24", periods=20, freq="W-SUN"),  # as MMWR weeks are read
        pd.date_range(end="2024-11-25", periods=20, freq="W-MON"),
        pd.period_range(end="2024-11-27", periods=20, freq="W"),
        pd.period_range(end="2024-11-27", periods=20, freq="W-SAT"),
    ],
)
@pytest.mark.parametrize(("reference", "first"), [("2024-11-23", -1), ("2024-12-14", -4)])
def test_weeks_end_on_saturday_and_count_from_the_reference_date(index, reference, first):
    table = medians(index, reference_date=reference)
    assert "origin_date" not in table
    assert table["horizon"].tolist() == [first, first + 1, first + 2]
    assert table["target_end_date"].astype(str).tolist() == [
        "2024-11-16",
        "2024-11-23",
        "2024-11-30",
    ]
    weeks = [datetime.timedelta(days=7 * int(n)) for n in table["horizon"]]
    assert (table["reference_date"] + pd.Series(weeks, dtype=object)).equals(
        table["target_end_date"]
    )


def test_a_sunday_that_is_said_to_end_its_week_gives_the_saturday_before():
    weeks = pd.date_range(end="2024-11-24", periods=30, freq="W")
    y = pd.Series(np.random.default_rng(1).poisson(9, 30), weeks)
    forecast = gs.AutoGPDINGARCH(dated_by="end").fit(y, **QUICK).forecast(1, seed=1)
    assert str(forecast.to_hubverse()["target_end_date"][0]) == "2024-11-30"


def test_a_date_within_a_step_is_counted_from_the_step_before_with_a_notice():
    weeks = pd.date_range(end="2024-11-30", periods=20, freq="W-SAT")
    with pytest.warns(gs.DataWarning, match="no step ends at the origin_date"):
        assert medians(weeks, origin_date="2024-11-10")["horizon"].tolist() == [1, 2, 3]


def test_one_table_has_one_origin():
    weeks = pd.date_range(end="2024-11-30", periods=20, freq="W-SAT")
    forecasts = {"early": forecast_of(weeks[:-1]), "late": forecast_of(weeks)}
    with pytest.warns(gs.DataWarning, match="end at different dates"):
        table = gs.to_hubverse(forecasts, quantiles=[0.5])
    assert set(table["origin_date"]) == {datetime.date(2024, 11, 9)}
    assert table["horizon"].tolist() == [0, 1, 2, 1, 2, 3]


@pytest.mark.parametrize("make", [pd.date_range, pd.period_range])
def test_hours_keep_their_hours(make):
    table = medians(make(end="2024-01-02 01:00", periods=30, freq="h"))
    assert table["target_end_date"].dt.hour.tolist() == [23, 0, 1]
    assert table["origin_date"][0] == pd.Timestamp("2024-01-01 22:00")


def test_months_end_on_their_last_days():
    table = medians(pd.date_range(end="2024-03-01", periods=20, freq="MS"))
    assert table["target_end_date"].astype(str).tolist() == [
        "2024-01-31",
        "2024-02-29",
        "2024-03-31",
    ]


def test_the_columns_have_the_hubs_types():
    weeks = pd.date_range(end="2024-11-30", periods=20, freq="W-SAT")
    table = gs.to_hubverse({6: forecast_of(weeks)}, reference_date="2024-11-16")
    schema = pa.Table.from_pandas(table).schema
    assert {x.name: str(x.type).removeprefix("large_") for x in schema} == {
        "reference_date": "date32[day]",
        "target": "string",
        "horizon": "int32",
        "location": "string",
        "target_end_date": "date32[day]",
        "output_type": "string",
        "output_type_id": "double",
        "value": "double",
    }


def test_a_hubs_tasks_give_the_types_and_the_spelling_of_locations(tmp_path):
    def listing(*values):
        return {"required": None, "optional": list(values)}

    ids = {"reference_date": listing("2024-01-06"), "target_end_date": listing("2024-01-13")}
    ids |= {"target": listing("flu"), "horizon": listing(0, 1), "location": listing("US", "06")}
    kinds = {
        "quantile": {"output_type_id": listing(0.025, 0.5), "value": {"type": "double"}},
        "pmf": {"output_type_id": listing("stable"), "value": {"type": "double"}},
    }
    tasks = {"rounds": [{"model_tasks": [{"task_ids": ids, "output_type": kinds}]}]}
    (tmp_path / "tasks.json").write_text(json.dumps(tasks))
    y = poisson_series([5] * 30, "2023-06-17", "7D")
    forecasts = {6: gs.AutoGPDINGARCH().fit(y, seed=1).forecast(2, seed=1)}
    options = {"reference_date": "2024-01-06", "target": "flu", "quantiles": [0.025, 0.5]}
    table = gs.to_hubverse(forecasts, tasks=tmp_path / "tasks.json", **options)
    written = pyarrow.parquet.read_table(io.BytesIO(table.to_parquet()))
    types = {x.name: str(x.type).removeprefix("large_") for x in written.schema}
    assert types == dict.fromkeys(
        ["target", "location", "output_type", "output_type_id"], "string"
    ) | {
        "reference_date": "date32[day]",
        "target_end_date": "date32[day]",
        "horizon": "int32",
        "value": "double",
    }
    assert table.loc[0, ["location", "output_type_id"]].tolist() == ["06", "0.025"]
    del kinds["pmf"]
    assert gs.to_hubverse(forecasts, tasks=tasks, **options)["output_type_id"][0] == 0.025
    with pytest.raises(gs.InputError, match="no column 'origin_date'"):
        gs.to_hubverse(forecasts, tasks=tasks)
