"""Programs written against a release keep working.

Each file in fixtures/released/ lists what one release offered, and is never edited. A line is a
name, ``name(argument)``, ``name(position: argument)``, or a command with an option.
"""

import inspect
import re
from functools import reduce

import numpy as np
import pytest
from support import ROOT

import gpdstan as gs
from gpdstan.cli.main import cli

RELEASES = sorted((ROOT / "tests" / "fixtures" / "released").glob("*.txt"))


def command_has(name, option="--help"):
    if name not in cli.commands:
        return False
    options = [x for param in cli.commands[name].params for x in param.opts + param.secondary_opts]
    return option in ["--help", "-h", *options]


def is_offered(line):
    if line.startswith("gpdstan "):
        return command_has(*line.split()[1:])
    name, position, argument = re.fullmatch(r"([\w.]+)(?:\((?:(\d+): )?(\w+)\))?", line).groups()
    try:
        member = reduce(getattr, name.split("."), gs)
    except AttributeError:
        return False
    if argument is None:
        return True
    parameters = list(inspect.signature(member).parameters.values())
    if position is not None:
        parameters = [x for x in parameters[int(position) :][:1] if x.kind != x.KEYWORD_ONLY]
    return argument in [x.name for x in parameters]


@pytest.mark.parametrize("release", RELEASES, ids=lambda x: x.stem)
def test_every_released_name_argument_and_option_is_still_there(release):
    assert [x for x in release.read_text("utf-8").splitlines() if not is_offered(x)] == []


@pytest.mark.parametrize(
    "line",
    [
        "Fit.absent",
        "Fit.summary(absent)",
        "Fit.summary(0: level)",
        "Fit.forecast(2: seed)",
        "gpdstan absent",
        "gpdstan fit --absent",
    ],
)
def test_a_loss_would_be_seen(line):
    assert not is_offered(line)


def deprecated(call):
    with pytest.warns(DeprecationWarning) as caught:
        result = call()
    assert caught[0].filename == __file__
    return result


def test_deprecated_members_give_what_the_first_release_did():
    model = gs.GPDINGARCH(p=2, variance="affine")
    assert deprecated(lambda: model.changed_options()) == {"p": 2, "q": 1, "variance": "affine"}
    assert deprecated(lambda: gs.GPDINGARCH().has_walls) is True
    assert deprecated(lambda: model.has_walls) is False
    assert deprecated(lambda: model.check_values({"lam": 0.5, "exog[price]": -3})) is None


@pytest.mark.parametrize(
    "values", [{"lam": 1}, {"lam": 0.5, "phi": 4}, {"alpha[1]": 0.6, "beta[1]": 0.4}]
)
def test_check_values_refuses_what_the_first_release_did(values):
    with pytest.warns(DeprecationWarning), pytest.raises(gs.InputError):
        gs.GPDINGARCH().check_values(values)


@pytest.mark.parametrize(("counts", "regressor_sd"), [(True, 1), (False, 3)])
def test_priors_scale_by_counts_as_in_the_first_release(counts, regressor_sd):
    z = np.array([1.0, 7.0, 1.0, 7.0])  # a mean of 4 and an sd of 3
    scaled = deprecated(lambda: gs.Priors().scaled_to(z, counts=counts, proportional=False))
    assert scaled == gs.Priors(
        alpha0_sd=12.5, phi_median=9 / 5 / 4, omega_median=4.5, regressor_sd=regressor_sd
    )
