"""Score AutoGPDINGARCH against other tools' one-step forecasts of eight real series.

Usage: python benchmarks/peers.py [DATA_FOLDER]

Each model is chosen and fitted once, on the values before the test period.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import DATA, ROOT, sized

import gpdstan as gs


def main(data: Path) -> None:
    """Print a row for each series, and the pooled figures."""
    rows, covered, histograms = {}, [], []
    scores = pd.read_csv(ROOT / "tests/reference/peer_scores.csv")
    for name, peers in list(scores.groupby("series", sort=False))[: sized(None, 1)]:
        y = gs.read_series(
            data / f"{name}.csv", column="total" if name == "cyber_daily" else "value"
        )
        season, size = peers["season"].iloc[0], int(peers["n_test"].iloc[0])
        auto = gs.AutoGPDINGARCH(season=None if np.isnan(season) else season)
        result = gs.backtest(auto, y, test_size=size, seed=1)
        own, best = result.scores.loc[1], peers.loc[peers["rps"].idxmin()]
        rows[name] = {
            "rps": own["rps"],
            "peer": best["peer"],
            "peer_rps": best["rps"],
            "ratio": own["rps"] / best["rps"],
            "log_score": own["log_score"],
            "best_log_score": peers["log_score"].min(),
            "coverage": own["coverage"],
        }
        covered.append(result.forecasts["coverage"])
        histograms.append((result.pit(), size))
        print(f"{name}: {result.models[0]}", file=sys.stderr, flush=True)
    table = pd.DataFrame(rows).T.infer_objects()
    print(table.round(4).to_string())
    print(f"geometric mean of the RPS ratios: {np.exp(np.log(table['ratio']).mean()):.4f}")
    print(
        f"mean log score: {table['log_score'].mean():.4f}; best peers'"
        f" {table['best_log_score'].mean():.4f}"
    )
    print(
        f"90% coverage: {pd.concat(covered).mean():.3f} pooled,"
        f" {table['coverage'].mean():.3f} by series"
    )
    densities, sizes = zip(*histograms, strict=True)
    print("PIT density, pooled:", np.average(densities, axis=0, weights=sizes).round(2))
    print("PIT density, by series:", np.mean(densities, axis=0).round(2))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else DATA)
