import sys

import polars as pl
import pytest

from benchmarks import cases
from benchmarks.common import link_errors, measure


def test_a_wrong_partner_is_one_false_and_one_missed_link():
    matches = pl.DataFrame({"left_id": ["a", "b", "c"], "right_id": ["x", "y", "z"]})
    links = pl.DataFrame({"left_id": ["a", "b"], "right_id": ["x", "z"]})
    assert link_errors(links, matches) == (1, 2)


@pytest.mark.skipif(sys.platform == "win32", reason="peak memory is read the Unix way")
def test_peak_memory_is_the_commands_own():
    small, large = (measure([sys.executable, "-c", f"b'x' * {size}"]).peak_gb for size in (1, 10**8))
    assert small < 0.05 and large - small == pytest.approx(0.1, abs=0.02)
    with pytest.raises(RuntimeError, match="last words"):
        measure([sys.executable, "-c", "raise SystemExit('last words')"])


def test_the_essnet_cases_have_the_published_counts(reference_data):
    whole = cases.essnet()
    assert (len(whole.matches), round(whole.perfect)) == (22_860, 26_648)
    drawn = cases.paper(0.5, 0.15)
    assert (len(drawn.left), len(drawn.right)) == pytest.approx((0.5 * 9_244, 0.15 * 9_296), rel=0.01)
    assert drawn.left.columns == ["id", "dob_day", "dob_mon", "dob_year"]
