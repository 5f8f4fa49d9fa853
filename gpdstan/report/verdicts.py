"""Whether a backtest, or a comparison of samplers, can be trusted."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpdstan.results.verdicts import findings
from gpdstan.results.verdicts.forecasts import FEW_VALUES
from gpdstan.results.verdicts.grading import DOUBTFUL, PASSED, Finding, Verdict, convergence, graded
from gpdstan.runtime.seeds import stream

if TYPE_CHECKING:
    from gpdstan.batch.backtesting import ManyBacktest
    from gpdstan.evaluate.backtest import Backtest
    from gpdstan.evaluate.samplers import SamplerComparison

_OF_BACKTESTS = (
    "On values that it had not seen, the model forecast soundly.",
    "Use this model with care: a check failed.",
    "Do not rely on this model.",
)
_WILD_LOG_SCORE = 20  # of a value whose tail probability is worth looking at


def of_backtest(result: "Backtest") -> Verdict:
    """Judge a backtest at every horizon: against simple forecasts, and by where values fell."""
    rows, level = result.forecasts, result.level
    # Whole numbers make an interval hold more than its level, but not its share of the PIT.
    low = rows["pit_low"]
    width = (rows["pit_high"] - rows["pit_low"]).clip(lower=1e-12)
    below_upper = (((1 + level) / 2 - low) / width).clip(0, 1)
    below_lower = (((1 - level) / 2 - low) / width).clip(0, 1)
    inside = below_upper - below_lower
    table = pd.DataFrame({"inside": inside, "place": low + width / 2}).groupby(rows["horizon"])
    # Forecasts h steps ahead share their errors with h - 1 neighbours.
    counts = table.size() / table.size().index
    means = table.mean()
    shares = {h: (means["inside"][h], counts[h]) for h in counts.index}
    places = {h: (means["place"][h], counts[h]) for h in counts.index}
    first = rows["horizon"] == rows["horizon"].min()
    # Further ahead, a tail is known only as far as the paths reach.
    is_wild = first & (rows["log_score"] > _WILD_LOG_SCORE)
    tails = rows["pit_high"].clip(upper=1 - low).where(is_wild)
    tails = tails.clip(lower=1e-300).fillna(1).mask(np.isinf(rows["log_score"]), 0.0)
    uniforms = (low + width * stream(result.seed, "verdict").random(len(rows)))[first]
    found = [
        findings.skill(rows, overlapping=True),
        *findings.impossible_values(tails.set_axis(rows["date"]), out_of_sample=True),
        *findings.missed_season(result.last_fit.missed_season()),
        findings.bias(places),
        findings.coverage(shares, level),
        findings.shape(uniforms.to_numpy()),
    ]
    if (count := int(first.sum())) < FEW_VALUES / 2:
        found.append(Finding(DOUBTFUL, f"With only {count} forecasts, luck plays a large part."))
    return graded([convergence(result.converged), *found], _OF_BACKTESTS)


def of_many_backtest(result: "ManyBacktest") -> Verdict:
    """Judge many series at every horizon: their scaled scores, and their coverage."""
    rows = result.forecasts[~result.forecasts["is_sum"]]
    scaled = rows.filter(like="scaled_").rename(columns=lambda x: x.removeprefix("scaled_"))
    # Series err together, and whole numbers widen intervals: only a gross shortfall counts.
    shares = rows.groupby("horizon")["coverage"].agg(["mean", "size"])
    level = result.level
    noise = np.sqrt(level * (1 - level) / shares["size"])
    overall = rows["coverage"].mean()
    margin = 1 - level
    short = overall < level - margin or (shares["mean"] < level - margin - 2 * noise).any()
    held = f"The {level:.0%} intervals held {overall:.0%} of the values"
    if len(shares) > 1:
        held += f", and {shares['mean'].min():.0%} at the worst horizon"
    if short:
        coverage = Finding(DOUBTFUL, f"{held}, so they are too narrow.")
    else:
        coverage = Finding(PASSED, f"{held}, which is enough.")
    found = [findings.skill(scaled.assign(horizon=rows["horizon"]), overlapping=False), coverage]
    return graded([convergence(result.converged), *found], _OF_BACKTESTS)


def of_samplers(result: "SamplerComparison") -> Verdict:
    """Put the samplers' verdict in the same form."""
    reasons = [result.reason]
    if result.agree:
        return Verdict("good", "The estimates can be trusted as those of this model.", reasons)
    if result.verdict == "disagree":
        return Verdict("bad", "Do not rely on either set of estimates.", reasons)
    return Verdict("doubtful", "Run the samplers for longer before relying on them.", reasons)
