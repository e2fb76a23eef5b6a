import os
import sys
from pathlib import Path

import pytest

import pipelines.popsize

ROOT = Path(__file__).resolve().parent.parent

# `import popsize` gives this checkout's facade, whatever is installed.
sys.modules["popsize"] = pipelines.popsize


@pytest.fixture(scope="session")
def reference_data():
    """The folder of third-party data (essnet/, multilist/), which is not part of the repository."""
    folder = Path(os.environ.get("POPSIZE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the reference data is absent: set POPSIZE_DATA to the folder that holds it")
    return folder


@pytest.fixture(scope="session")
def fixtures():
    return ROOT / "fixtures"
