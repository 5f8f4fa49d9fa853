"""The rule for choosing a sampler is the manual's table."""

import pytest

import gpdstan as gs
from gpdstan.samplers.choice import DEFAULT, QUICK, ROUGH, attempts

PAPER, STRUCTURAL, INTERMITTENT = gs.GPDINGARCH, gs.StructuralINGARCH, gs.IntermittentINGARCH


@pytest.mark.parametrize(
    ("model", "length", "asked", "options", "methods"),
    [
        (PAPER, 9000, DEFAULT, {}, ["nuts"]),
        (INTERMITTENT, 9000, DEFAULT, {}, ["nuts"]),
        (STRUCTURAL, 200, DEFAULT, {}, ["nuts"]),
        (STRUCTURAL, 201, DEFAULT, {}, ["importance"]),
        (STRUCTURAL, 201, DEFAULT, {"chains": 2}, ["nuts"]),
        (PAPER, 500, QUICK, {}, ["nuts"]),
        (PAPER, 501, QUICK, {}, ["importance", "nuts"]),
        (STRUCTURAL, 50, QUICK, {}, ["nuts"]),
        (STRUCTURAL, 51, QUICK, {}, ["importance", "nuts"]),
        (STRUCTURAL, 20, None, {}, ["importance", "nuts"]),
        (STRUCTURAL, 20, ROUGH, {}, ["importance"]),
        (INTERMITTENT, 20, ROUGH, {}, ["importance"]),
        (PAPER, 20, ROUGH, {}, ["importance", "nuts"]),
        (PAPER, 20, "importance", {}, ["importance"]),
    ],
)
def test_the_methods_that_are_tried(model, length, asked, options, methods):
    assert [x for x, _ in attempts(model.samplers, length, asked, options)] == methods
