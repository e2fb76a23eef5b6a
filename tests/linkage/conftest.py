import pytest

from linkage import LinkSettings, clean
from linkage.blocking.candidates import search
from linkage.comparing.comparison import Comparison
from linkage.fitting.problem import Problem
from linkage.methods.prepared import prepare


@pytest.fixture(scope="session")
def problem_of():
    """Two frames as a linkage to be done, with each coded record's row in its frame."""

    def make(left, right, fields):
        coded, order = prepare(clean(left, fields, name="a"), clean(right, fields, name="b"))
        made = Problem.of(
            Comparison(coded, {}), coded.left, coded.right, LinkSettings(), search, lambda *_: None
        )
        return made, order.rows

    return make
