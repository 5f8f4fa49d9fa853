"""Collections whose truth is known."""

import numpy as np
import pandas as pd

WEEK = np.array([0.6, 0.7, 0.8, 1, 1.3, 2, 0.6])


def long_table(y, steps=None, **regressors):
    """Lay out arrays of (series, step)."""
    series, places = np.indices(y.shape).reshape(2, -1)
    columns = {name: np.ravel(x) for name, x in ({"y": y} | regressors).items()}
    ds = places if steps is None else steps[places]
    return pd.DataFrame({"unique_id": series, "ds": ds} | columns)


def shop(count=6, length=84, ahead=7, seed=1):
    """Return daily sales with a week and promotions, and the true means of their blank future."""
    rng, shape = np.random.default_rng(seed), (count, length + ahead)
    promo = (rng.random(shape) < 0.2).astype(float)
    means = np.geomspace(10, 60, count)[:, None] * np.resize(WEEK, shape[1]) * 2**promo
    y = np.where(np.arange(shape[1]) < length, rng.poisson(means), np.nan)
    frame = long_table(y, pd.date_range("2024-01-01", periods=shape[1]), promo=promo)
    return frame.assign(unique_id="s" + frame["unique_id"].astype(str)), means[:, length:]
