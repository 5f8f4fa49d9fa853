"""Helpers that several test folders share."""

import html
import io
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp

import gpdstan as gs
from gpdstan.samplers.quadrature import QuadraturePlan

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
SHARED_DATA = ROOT.parent / "shared" / "data"
CASES = sorted(path.stem for path in (REFERENCE / "posteriors").glob("*.json"))
MEAN_LIMIT = 0.2  # reference sds between a fit's mean and the reference's; the README quotes it
LOW_PERSISTENCE = {"alpha0": -0.2, "alpha[1]": 0.25, "beta[1]": 0.23, "lam": 0.4, "phi": 22.78}

QUICK = {"method": "importance", "seed": 1, "engine": "embedded", "ess": 300, "checks": "weights"}


def case_file(name):
    return ROOT / "tests" / "cases" / f"{name}.csv"


def case_truth(name):
    """Give a case's true future means."""
    return pd.read_csv(case_file(f"{name}.truth")).iloc[:, -1].to_numpy()


def read(text, encoding="utf-8", **options):
    """Read a series from the text of a file."""
    return gs.read_series(io.BytesIO(text.encode(encoding)), **options)


def mean_error(means, truth):
    return abs(np.asarray(means) - np.asarray(truth)).mean() / np.mean(truth)


def poisson_series(means, start="2021-01-01", freq="D", seed=1):
    dates = pd.date_range(start, periods=len(means), freq=freq)
    return pd.Series(np.random.default_rng(seed).poisson(means), dates)


def shared_file(name):
    path = SHARED_DATA / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with the project (looked in ../shared/data)")
    return path


def reference_case(name):
    """Return a reference posterior's model, series, lag and answers."""
    case = json.loads((REFERENCE / "posteriors" / f"{name}.json").read_text())
    if "options" in case:  # under the default priors
        return gs.GPDINGARCH(**case["options"]), np.array(case["z"]), 0, case
    model = gs.GPDINGARCH(
        p=1,
        q=case["q"],
        family=case["family"],
        presample="zero",
        priors=gs.Priors.paper(alpha0_sd=5),
        fixed={"alpha0": case["alpha0"]} if "alpha0" in case else {},
    )
    y = case["z"] if "z" in case else pd.read_csv(shared_file(case["file"]))[case["column"]]
    return model, np.asarray(y), case.get("diff", 0), case


def structural_case(name):
    """Return a structural reference posterior's model, series, regressors and answers."""
    case = json.loads((REFERENCE / "structural_posteriors" / f"{name}.json").read_text())
    return gs.StructuralINGARCH(**case["options"]), np.array(case["y"]), case["exog"], case


def reference_gaps(fit, case):
    """Return the worst gap in a mean, in reference sds, and the worst relative gap in an sd."""
    truth, summary = pd.DataFrame(case["posterior"]).T, fit.summary()
    found = summary.loc[truth.index]
    return (
        (abs(found["mean"] - truth["mean"]) / truth["sd"]).max(skipna=False),
        abs(found["sd"] / truth["sd"] - 1).max(skipna=False),
    )


def with_includes(code):
    """Paste in the bundled function files that a program includes."""
    folder = gs.stan_include_path()
    return re.sub(r"#include (\S+)", lambda match: (folder / match[1]).read_text("utf-8"), code)


def plain_gp_logpmf(x, theta, lam):
    return np.log(theta) + (x - 1) * np.log(theta + lam * x) - theta - lam * x - gammaln(x + 1)


# Rates and dispersions for each way of drawing: branching, a bell, and a power law.
GP_CASES = [(3, 0.5), (40, 0.3), (0.5, 0.98), (31, 0.5), (21, 0.9), (4000, 0.97), (3e6, 0.01)]
GP_CASES += [(6e4, 0.998), (15, 0.9), (1, 0.99), (300, 0.998), (10, 0.999), (55, 0), (61, 0)]


def gp_fit(draws, theta, lam):
    """Return the p-value of a chi-squared test against the GP's pmf, added up term by term."""
    low, high = max(draws.min() - 6 * draws.std(), 0) // 1, np.quantile(draws, 0.9995) // 1
    support = np.arange(low, high + 1)
    cdf = np.exp(plain_gp_logpmf(support, theta, lam)).cumsum()
    levels = np.array([0.001, *np.linspace(0.01, 0.99, 99), 0.999])
    cuts = np.unique(np.searchsorted(cdf, levels[levels < cdf[-1]]))
    expected = len(draws) * np.diff([0, *cdf[cuts], 1])
    seen = np.bincount(np.searchsorted(support[cuts], draws), minlength=expected.size)
    return stats.chisquare(seen, expected).pvalue


def plain_terms(z, theta1, theta2, lam):
    """Every log term of the latent sum, far past where they count."""
    k = np.arange(int(2 * (theta1 + theta2) / (1 - lam) + 60 / (1 - lam) ** 2 + 2 * abs(z) + 100))
    return plain_gp_logpmf(k + max(z, 0), theta1, lam) + plain_gp_logpmf(
        k + max(-z, 0), theta2, lam
    )


def plain_gpd_logpmf(z, theta1, theta2, lam):
    return logsumexp(plain_terms(z, theta1, theta2, lam))


def goodness_of_fit(draws, support, pmf):
    """Return the p-value of a chi-squared test on bins of at least 2% each."""
    cdf = np.cumsum(pmf)
    cuts = np.unique(np.searchsorted(cdf, np.linspace(0.02, 0.98, 25)))
    cuts = cuts[cdf[np.minimum(cuts, cdf.size - 1)] < 0.995]
    expected = np.diff([0, *cdf[cuts], 1]) * len(draws)
    seen = np.bincount(np.searchsorted(np.asarray(support)[cuts], draws), minlength=expected.size)
    return stats.chisquare(seen, expected).pvalue


def every_term(posterior, terms=400):
    """A plan whose nodes are simply 0, 1, 2, ..., so that Stan's sum is the exact one."""
    z = posterior.z - getattr(posterior.model, "around", 0)
    steps = np.flatnonzero(~np.isnan(z))
    k = np.tile(np.arange(float(terms)), (steps.size, 1))
    log_weights = -gammaln(k + 1) - gammaln(k + abs(z[steps, None]) + 1)
    return QuadraturePlan(steps, k, log_weights, np.zeros(1), np.ones(1), np.zeros(steps.size))


def log_slope(function, points, step=1e-5):
    """The log determinant of a function's Jacobian at each point."""
    steps = step * np.eye(points.shape[1])
    slopes = [(function(x + steps) - function(x - steps)) / (2 * step) for x in points]
    return np.linalg.slogdet(slopes)[1]


# Chromium will not make a window as narrow as a phone, so the page goes in a frame.
_PROBE = """<iframe style="width: {width}px; height: 800px; border: 0" srcdoc="{page}"></iframe>
<script>onload = () => {{
  document.body.textContent = JSON.stringify((page => {{ {script} }})(frames[0].document));
}}</script>"""


def in_browser(page, width, script, folder):
    """Open a page in Chromium, and return what a script returns, in which it is `page`."""
    browser = next(
        filter(None, map(shutil.which, ["chromium", "google-chrome", "chromium-browser"])), None
    )
    if browser is None:
        give_up = pytest.fail if os.environ.get("GPDSTAN_REQUIRE_BROWSER") else pytest.skip
        give_up("Chromium is not installed")
    (folder / "probe.html").write_text(
        _PROBE.format(width=width, script=script, page=html.escape(page)), "utf-8"
    )
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += [
        "--disable-background-networking",
        "--disable-component-update",
        f"--user-data-dir={folder / 'profile'}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium will not start as root without it
    command = [browser, *flags, "--dump-dom", (folder / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
