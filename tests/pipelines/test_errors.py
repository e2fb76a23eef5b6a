import pickle
import subprocess
import sys

import pytest

import estimation
import linkage.errors
import pipelines
from pipelines.population import PopulationSettings, estimate_population

NAMES = {"InputError": ValueError, "NoEstimateError": RuntimeError}


@pytest.mark.parametrize("package", [linkage, estimation, pipelines])
@pytest.mark.parametrize("name", NAMES)
def test_an_error_is_caught_by_its_own_name_by_that_of_pipelines_and_as_a_builtin(package, name):
    own = getattr(package, name)
    error = pickle.loads(pickle.dumps(own("the cause")))
    assert type(error) is own
    for catcher in (own, getattr(pipelines, name), NAMES[name]):
        with pytest.raises(catcher, match="the cause"):
            raise error
    assert not isinstance(error, getattr(pipelines, (NAMES.keys() - {name}).pop()))


def test_the_stages_do_not_catch_each_other_and_subclasses_follow():
    assert not issubclass(linkage.InputError, estimation.InputError)
    assert not issubclass(ValueError, pipelines.InputError)
    assert issubclass(linkage.errors.NoOverlapError, pipelines.NoEstimateError)


@pytest.mark.parametrize("first", ["linkage", "estimation"])
def test_an_error_raised_before_pipelines_was_imported_is_caught(first, fixtures):
    code = f"""
import sys, {first}
class Own({first}.InputError): pass
error = Own()
assert "pipelines" not in sys.modules
import pipelines
try:
    raise error
except pipelines.InputError:
    pass
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=fixtures.parent).returncode == 0


def test_the_population_stage_raises_errors_that_pipelines_names():
    with pytest.raises(pipelines.InputError, match="level"):
        PopulationSettings(level=95)
    with pytest.raises(pipelines.InputError, match="registers"):
        estimate_population({"a": 10}, [])
