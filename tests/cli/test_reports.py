"""The reports, as a browser lays them out."""

import re

import numpy as np
import pytest
from support import in_browser

QUICK = ["--family", "gp", "--seed", "1", "--engine", "embedded", "--report", "report.html"]
NAME = "<script>document.title='run'</script> & co"
MEASURE = """return {
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  title: page.title,
  verdictTop: page.querySelector(".verdict").getBoundingClientRect().top,
  pictures: [...page.images].map(image => image.naturalWidth),
  shrunk: [...page.images].map(image => image.naturalWidth / image.width),
}"""


@pytest.mark.parametrize("command", ["forecast", "backtest", "compare-samplers"])
def test_a_report_is_self_contained_and_fits_desktop_and_phone(gpdstan, counts, tmp_path, command):
    counts.rename(NAME).to_csv(tmp_path / "y.csv")
    assert gpdstan(command, "y.csv", *QUICK).status == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert not re.search(r'(src|srcset|href)="(?!data:)|<script|<link', page)
    assert f"gpdstan {command} y.csv --family gp --seed 1" in page
    for width in (1280, 375):
        layout = in_browser(page, width, MEASURE, tmp_path)
        assert layout["overflow"] == 0
        assert layout["title"].endswith(NAME)
        assert layout["verdictTop"] < 600
        assert min(layout["pictures"]) > 300
        assert max(layout["shrunk"]) < 2.5  # a desk's picture on a phone would be over 3


def test_a_report_keeps_to_one_level_and_gives_r_hat_only_of_chains(gpdstan, data_file, tmp_path):
    for method, has_r_hat in (("nuts", True), ("importance", False)):
        gpdstan("forecast", data_file, *QUICK, "--level", 0.7, "--method", method)
        page = (tmp_path / "report.html").read_text("utf-8")
        assert set(re.findall(r"(\d+)% interval", page)) == {"70"}
        assert bool(re.search("r.hat</th>", page, re.IGNORECASE)) == has_r_hat


def test_a_report_says_when_not_to_trust_a_forecast(gpdstan, data_file, counts, tmp_path):
    gpdstan("forecast", data_file, *QUICK, "--draws", 15)
    assert "Do not rely on this forecast" in (tmp_path / "report.html").read_text("utf-8")
    (counts + 20 * (counts.index.day_of_week == 0)).to_csv(data_file)
    gpdstan("forecast", data_file, *QUICK)
    assert re.search(
        r"Do not rely.*14 steps ahead.*a season of about 7 steps.*follow those (7|14) step",
        (tmp_path / "report.html").read_text("utf-8"),
        re.DOTALL,
    )


def test_the_commands_give_the_verdict_in_a_line(gpdstan, counts, tmp_path):
    arguments = ["y.csv", "--family", "poisson", "--method", "importance", "--seed", 1]
    noise = np.random.default_rng(1).poisson(9, len(counts))
    for extra, forecast, backtest in [
        (0, "The checks found no reason", "forecast soundly"),
        (40, "Do not rely on this forecast. Lately its errors, up to 14 steps", "did worse"),
    ]:
        (0 * counts + noise + extra * (counts.index.day_of_week == 0)).to_csv(tmp_path / "y.csv")
        assert forecast in gpdstan("forecast", *arguments).err.splitlines()[-1]
        assert backtest in gpdstan("backtest", *arguments).err.splitlines()[-1]
