"""Plant an episode in the past of real series, and see how much worse their forecasts get.

Usage: python benchmarks/disruptions.py [COLLECTION ...]

The series are read as in real_collections.py, and are forecast from their first origin.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from real_collections import scoring, tasks

MOST_SERIES = 12
Episode = Callable[[np.ndarray, np.ndarray, int], np.ndarray]  # of y, steps since it, a season


def closure(y: np.ndarray, since: np.ndarray, _: int) -> np.ndarray:
    """Shut for a fortieth of the series, and slow to recover."""
    spans = since.clip(-1) / max(len(y) // 40, 2)
    return y * np.select([since < 0, spans < 1], [1, 0], 1 - 0.8 * np.exp(2 - 2 * spans))


def moved(y: np.ndarray, _: np.ndarray, season: int) -> np.ndarray:
    """Until a fifth from the end, the shortest season ran two steps later."""
    later = np.concatenate([y[season - 2 : season], y[:-2]])
    return np.where(np.arange(len(y)) < 0.8 * len(y), later, y)


EPISODES: dict[str, Episode] = {
    "none": lambda y, since, _: y,
    "closure": closure,
    "slump": lambda y, since, _: np.where(since // (len(y) // 12) == 0, y / 5, y),
    "burst": lambda y, since, _: np.where(since // max(len(y) // 80, 2) == 0, 5 * y, y),
    "jump": lambda y, since, _: np.where(since < 0, y / 4, y),
    "moved": moved,
    "negative": lambda y, since, _: np.where(since == 0, -3, y),
}


def losses(collection: str, rng: np.random.Generator) -> dict[str, float]:
    """Give the mean scaled loss after each episode."""
    task, truth = next(tasks.tasks(collection))
    names = [x for x in task.scored if task.history[x].median() >= 3][:MOST_SERIES]
    starts = {name: int(len(y) * rng.uniform(0.45, 0.8)) for name, y in task.history.items()}
    scales = {name: tasks.scale(task.history[name].to_numpy()) for name in names}
    found = {}
    for title, episode in EPISODES.items():
        past = {}
        for name in names:
            y = task.history[name]
            values = episode(y.to_numpy(), np.arange(len(y)) - starts[name], int(task.seasons[0]))
            past[name] = pd.Series(values.round().astype(int), y.index, name="y")
        got = scoring.ours(replace(task, history=past, scored=names), pool=False)
        found[title] = np.mean([tasks.pinball(truth[x], got[x]) / scales[x] for x in names])
    return found


def main(collections: list[str]) -> None:
    """Print each loss over that without an episode."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({name: losses(name, rng) for name in collections})
    ratios = table.drop("none") / table.loc["none"]
    print(ratios.assign(all=ratios.apply(scoring.geometric_mean, axis=1)).round(2))
    print(f"Geometric mean: {scoring.geometric_mean(ratios.stack()):.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1:] or ["daily_seasonal", "prescriptions", "hourly_counts"])
