import numpy as np
import polars as pl
import pytest
from scipy.linalg import orth

from estimation import InputError, NoEstimateError, adjust, evaluate


def cube(sizes, seed):
    levels = np.indices(sizes).reshape(3, -1)
    counts = np.random.default_rng(seed).integers(200, 900, levels.shape[1]).astype(float)
    return pl.DataFrame(
        {"A": levels[0], "S": np.array(["F", "M"])[levels[1]], "R": levels[2], "count": counts}
    )


def margin(frame, *factors):
    return frame.group_by(factors).agg(pl.col("count").sum()).sort(factors)


TABLE, TRUTH = cube((4, 2, 5), 1), cube((4, 2, 5), 2)
SQUARE = pl.DataFrame({"x": list("aabb"), "y": list("cdcd"), "count": [10.0, 20, 30, 40]})


def counts(factor, labels, values):
    return pl.DataFrame({factor: list(labels), "count": values})


@pytest.mark.parametrize(
    ("model", "parameters"),
    [("Total", 1), ("A", 18), ("A,S", 19), ("AS", 36), ("AS,R", 383), ("AS,SR", 730), ("AS,AR", 6282)],
)
def test_parameter_counts_of_yildiz_and_smith(model, parameters):
    truth = cube((18, 2, 348), 2)
    result = adjust(cube((18, 2, 348), 1), [truth], model=model)
    assert result.parameters == parameters
    assert result.table["count"].sum() == pytest.approx(truth["count"].sum())


def test_the_fit_is_the_poisson_glm_with_the_table_as_offset():
    glm = pytest.importorskip("statsmodels.genmod.generalized_linear_model")
    pairs = [("A", "S"), ("A", "R"), ("S", "R")]
    design = np.hstack(
        [TABLE.select(pl.concat_str(pair, separator="/")).to_dummies().to_numpy() for pair in pairs]
    )
    design = orth(design.astype(float))
    offset = np.log(TABLE["count"].to_numpy())
    theirs = glm.GLM(TRUTH["count"].to_numpy(), design, glm.families.Poisson(), offset=offset).fit()
    ours = adjust(TABLE, [margin(TRUTH, *pair) for pair in pairs])
    assert ours.table["count"].to_numpy() == pytest.approx(theirs.mu, rel=1e-7)
    assert ours.parameters == design.shape[1]
    assert not ours.notes


def test_margins_are_matched_by_label_whatever_their_order_or_spelling():
    plain = [margin(TRUTH, "A", "S"), margin(TRUTH, "R")]
    first = (
        plain[0].reverse().select("count", pl.col("S").str.to_lowercase().alias("s"), pl.col("A").cast(float))
    )
    second = plain[1].reverse().with_columns(pl.col("R").cast(str).str.zfill(2)).to_pandas()
    expected = adjust(TABLE, plain).table["count"].to_numpy()
    assert adjust(TABLE.reverse(), [second, first]).table["count"].to_numpy()[::-1] == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1, 10])
def test_rounded_margins_are_reconciled_with_a_note(unit):
    truth = TRUTH.with_columns(pl.col("count") * 1.0371)
    given = {
        name: margin(truth, *name).with_columns((pl.col("count") / unit).round() * unit)
        for name in ("AR", "AS")
    }
    result = adjust(TABLE, given)
    assert "AR was scaled to agree" in result.notes[0]
    assert margin(result.table, "A", "S")["count"].to_numpy() == pytest.approx(
        given["AS"]["count"].to_numpy()
    )
    assert margin(result.table, "A", "R")["count"].to_numpy() == pytest.approx(
        given["AR"]["count"].to_numpy(), abs=unit
    )


@pytest.mark.parametrize(
    ("margins", "error", "message"),
    [
        (
            [counts("x", "ab", [600, 400]), counts("y", "cd", [500, 600])],
            InputError,
            "on the total: 1,100 against 1,000",
        ),
        ([counts("x", "abz", [5, 5, 5])], InputError, "has x 'z', which the table lacks"),
        ([counts("x", "a", [5])], InputError, "no count for x = b"),
        ([counts("x", "aab", [5, 5, 5])], InputError, "x = a more than once"),
        ([counts("w", "ab", [5, 5])], InputError, "the column 'w'"),
        ([], InputError, "1 to 50 margins"),
    ],
)
def test_a_wrong_margin_is_named(margins, error, message):
    with pytest.raises(error, match=message):
        adjust(SQUARE, margins)


def test_a_disagreement_within_a_shared_factor_is_named_though_the_totals_agree():
    moved = margin(TRUTH, "A", "R").with_columns(
        pl.col("count") + 40 * ((pl.col("A") == 1).cast(int) - (pl.col("A") == 2))
    )
    with pytest.raises(InputError, match="more than rounding on A = [12]"):
        adjust(TABLE, [margin(TRUTH, "A", "S"), moved])


def test_a_target_over_empty_cells_is_named():
    table = SQUARE.with_columns(count=pl.Series([0.0, 0, 30, 40]))
    with pytest.raises(NoEstimateError, match="wants 5 for x = a, but the table has nobody"):
        adjust(table, [counts("x", "ab", [5, 5])])


def test_margins_that_the_empty_cells_forbid_are_refused_though_the_last_one_fits():
    diagonal = SQUARE.with_columns(count=pl.Series([10.0, 0, 0, 40]))
    with pytest.raises(NoEstimateError, match="cannot all be met.*margin 1 wants"):
        adjust(diagonal, [counts("x", "ab", [30, 70]), counts("y", "cd", [60, 40])])


def test_refits_equal_fresh_adjustments():
    margins, other = [margin(TRUTH, "A", "S"), margin(TRUTH, "R")], cube((4, 2, 5), 3)
    result = adjust(TABLE, margins)
    stack = np.array([TABLE["count"], other["count"]])
    assert result.refit(stack)[1] == pytest.approx(adjust(other, margins).table["count"].to_numpy())
    doubled = result.refit(stack, targets=[2 * each.counts for each in result.margins])
    assert doubled == pytest.approx(2 * result.refit(stack))


def test_the_seven_bands_and_the_share_within():
    estimates = [86, 87, 91, 96, 96.2, 100, 103.8, 104, 109, 114, 5]
    reference = counts("area", "abcdefghijk", [100.0] * 10 + [0])
    evaluation = evaluate(counts("area", "abcdefghijk", [float(n) for n in estimates]), reference)
    assert evaluation.areas("area")["band"].to_list() == [-3, -2, -2, -1, 0, 0, 0, 1, 2, 3, None]
    assert evaluation.share_within("area") == 0.3


def test_differences_means_and_sex_ratios():
    reference = pl.DataFrame({"sex": list("MMFF"), "area": list("abab"), "count": [100, 300, 200, 300]})
    evaluation = evaluate(reference.with_columns(count=pl.Series([120, 300, 200, 270])), reference)
    by_sex = evaluation.differences(["sex"])
    assert by_sex["difference"].to_list() == pytest.approx([-6, 5])
    assert by_sex["mean_difference"].to_list() == pytest.approx([-5, 10])
    assert evaluation.differences()["difference"][0] == pytest.approx(-100 / 90)
    assert evaluation.sex_ratios("sex", ["area"]).row(0) == ("a", 60, 50)
    assert evaluation.sex_ratios("sex").row(0) == pytest.approx((100 * 420 / 470, 80))
