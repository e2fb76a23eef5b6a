import numpy as np
import pytest

from estimation import CountTable, dependence_sensitivity
from estimation.estimators.loglinear import capture
from estimation.estimators.loglinear.choice import fit_loglinear
from estimation.settings import PopulationSettings


@pytest.fixture
def fitted():
    counts = np.array([[0, 30, 50, 200], [0, 10, 70, 90], [0, 25, 20, 140]], dtype=float)
    table = CountTable(("a", "b"), counts, covariates={"area": ("x", "y", "z")})
    return fit_loglinear(table, PopulationSettings(model="a:area,b"))


def test_the_sensitivity_of_two_registers_is_that_of_refitting(fitted):
    refitted = dependence_sensitivity(fitted.fit, "a", "b")["estimate"].to_list()
    assert fitted.sensitivity()["estimate"].to_list() == pytest.approx(refitted, rel=1e-6)


def test_the_response_in_parts_is_that_of_the_whole(fitted, monkeypatch):
    changes = np.random.default_rng(1).normal(size=(7, 3, 4))
    monkeypatch.setattr(capture, "_CELLS_AT_ONCE", 24)
    assert fitted.response(changes) == pytest.approx(fitted.unseen * fitted.fit.response(changes)[:, :, 0])
