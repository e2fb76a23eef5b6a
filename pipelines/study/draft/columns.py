"""One column of a register's sample: its values in a comparable form, and what they look like."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import polars as pl

from linkage.cleaning import clean_values, labels
from linkage.cleaning.ages import OLDEST, read_ages
from linkage.cleaning.text import fold
from pipelines.errors import InputError
from pipelines.study.draft.headers import roles_named

NAMES = ("given_name", "middle_name", "family_name", "second_family_name")
KIND_OF_ROLE = {
    **{"middle_name": "given_name", "second_family_name": "family_name", "birth_date": "date"},
    **{"place": "text", "id": "identifier", "age": "number", "event_date": "date"},
    **{"event_year": "year", "event_month": "month", "event_day": "day"},
    **{"latitude": "number", "longitude": "number"},
}

_POSTCODE = (
    r"^(?:[A-Z]{1,2}[0-9][0-9A-Z]? ?[0-9][A-Z]{2}|[0-9]{4} ?[A-Z]{2}|[A-Z][0-9][A-Z] ?[0-9][A-Z][0-9])$"
)
_DATE = (
    r"^\d{1,4}[-/. 年]?(?:\d{1,2}|\p{L}{3,9})[-/. 月]\d{1,4}|^\d\d\p{L}{3}\d{4}|^\d{8}$"
    r"|^\p{L}{3,9} \d+, \d{4}"
)
_POINT = r"^[(\[]?[+-]?\d{1,3}[.,]\d{3,}[,; ]+[+-]?\d{1,3}[.,]\d{3,}[)\]]?$"
_FEW_VALUES = 60


@dataclass(eq=False)
class Column:
    """`role` is a kind of field, or one of `KIND_OF_ROLE`. `named` says that the header gave it."""

    raw: pl.Series
    role: str = "category"
    named: bool = False

    @classmethod
    def judged(cls, raw: pl.Series) -> Column:
        column = cls(raw)
        if len(column.present):
            named = next((role for role in roles_named(raw.name) if column.fits(role)), None)
            column.role, column.named = named or column.role_by_values(), named is not None
        return column

    @property
    def header(self) -> str:
        return self.raw.name

    @property
    def kind(self) -> str:
        return KIND_OF_ROLE.get(self.role, self.role)

    @cached_property
    def text(self) -> pl.Series:
        """Row for row, the words in capitals and the numbers without leading zeros."""
        return fold(labels(self.raw)).str.replace(r"^0+([0-9]+)$", "${1}").alias("value")

    @cached_property
    def present(self) -> pl.Series:
        return labels(self.raw).drop_nulls()

    @cached_property
    def counts(self) -> np.ndarray:
        """Of each value, the commonest first."""
        return np.sort(self.text.drop_nulls().unique_counts().to_numpy().astype(float))[::-1]

    @cached_property
    def whole_numbers(self) -> pl.Series:
        return self.text.cast(pl.Int64, strict=False)

    @cached_property
    def decimals(self) -> pl.Series:
        """Of the values that are present."""
        return self.present.str.replace(",", ".").cast(pl.Float64, strict=False)

    @cached_property
    def other_script(self) -> str:
        """Of most values: "Hebrew", "Arabic" or "other", and "" for Latin or none."""
        patterns = {"Hebrew": r"\p{Hebrew}", "Arabic": r"\p{Arabic}", "other": r"[\p{L}&&\P{Latin}]"}
        return next((script for script, pattern in patterns.items() if self.share(pattern) > 0.5), "")

    @property
    def filled(self) -> float:
        return len(self.present) / len(self.raw)

    @property
    def variety(self) -> float:
        """Distinct values for each record that has one."""
        return len(self.counts) / max(len(self.present), 1)

    @property
    def chance(self) -> float:
        """That two records hold the same value."""
        total = self.counts.sum()
        return float(self.counts @ (self.counts - 1) / max(total * (total - 1), 1))

    @property
    def is_constant(self) -> bool:
        return not len(self.present) or (self.chance > 0.9 and len(self.present) >= 20 and self.role != "sex")

    @property
    def has_few_values(self) -> bool:
        main = np.searchsorted(np.cumsum(self.counts), 0.9 * self.counts.sum()) + 1
        return bool(main <= min(_FEW_VALUES, len(self.present) / 5))

    @property
    def may_be_age(self) -> bool:
        return self.role == "age" or (
            self.role == "category" and len(self.counts) > 31 and self.within(0, OLDEST)
        )

    def values(self, kind: str | None = None) -> pl.Series:
        """Row for row as a field of this kind has them; dates of an unknown order stay as written."""
        try:
            return clean_values(self.raw, kind or self.kind).alias("value")
        except InputError:
            return self.text

    def share(self, pattern: str) -> float:
        return int(self.present.str.contains(pattern).sum()) / max(len(self.present), 1)

    def share_with(self, sort: str) -> float:
        """The share of the values that hold a common "given" or "family" name, or a word for "street"."""
        holds = self.text.drop_nulls().str.contains(rf"(?:^| )(?:{'|'.join(_common_words()[sort])})(?: |$)")
        return int(holds.sum()) / max(len(holds), 1)

    def within(self, low: int, high: int) -> bool:
        return self.whole_numbers.is_between(low, high).sum() > 0.9 * len(self.present)

    def fits(self, role: str) -> bool:
        if role.endswith("_name"):
            return self.share(r"\p{L}") > 0.5
        if role == "place":
            return not self.has_few_values
        if role == "sex":
            return bool(self.counts[:4].sum() > 0.8 * len(self.present))
        if role in ("latitude", "longitude"):
            degrees = self.decimals.abs() <= (90 if role == "latitude" else 360)
            return self.share("[.,]") > 0.5 and degrees.sum() > 0.7 * len(self.present)
        if role != "age" and KIND_OF_ROLE.get(role, role) not in ("day", "month", "year", "date"):
            return True
        try:
            read = (
                read_ages(self.present)
                if role == "age"
                else clean_values(self.present, KIND_OF_ROLE.get(role, role))
            )
        except InputError as error:
            return "date_order" in str(error)  # dates, in an order that the user has to give
        return read.null_count() < 0.3 * len(read)

    def role_by_values(self) -> str:
        """Names are told later, from all of a register's columns together."""
        if self.share(_POINT) > 0.8:
            return "coordinates"
        if self.share(_DATE) > 0.5 and self.share(rf"{_DATE}|^\d{{4}}$") > 0.8 and self.fits("date"):
            return "birth_date" if self._spans_a_lifetime() else "date"
        if self._is_worded_sex():
            return "sex"
        if self.within(1500, 2100) and len(self.counts) >= 10:
            return "year"
        for role, last in (("month", 12), ("day", 31)):
            if self.within(1, last) and self.unevenness(last) < 0.25:
                return role
        if self.share(_POSTCODE) > 0.7:
            return "postcode"
        if self.share(r"^-?[0-9]+[.,][0-9]+$") > 0.5:
            return "number"
        width = self.present.str.len_chars()
        is_one_width = (width == width.median()).sum() > 0.85 * len(width)
        if (
            is_one_width
            and self.share(r"^[0-9]{4,6}$") > 0.9
            and len(self.counts) >= 10
            and self.variety < 0.9
        ):
            return "postcode"
        if self.has_few_values:
            return "category"
        if self.share("@") > 0.8 or (
            self.share(r"[0-9].*[0-9].*[0-9]") > 0.9 and self.share(r"\p{L}{4}") < 0.5
        ):
            return "identifier" if (width >= 6).sum() > len(width) / 2 or self.variety > 0.9 else "category"
        if self.share(r"\p{L}{3}|\p{Han}|\p{Hangul}") < 0.5:
            return "category"
        return "address" if self._is_street() else "text"

    def _is_street(self) -> bool:
        """By its house numbers, by known words, or since a few words that are no names end most values."""
        if self.share_with("street") > 0.3 or self.share(r"^[0-9]+\S* \p{L}|\p{L}{4}\S* [0-9]") > 0.5:
            return True
        endings = self.text.str.extract(r" (\S\S+)$").drop_nulls().unique_counts().top_k(10).sum()
        return endings > len(self.present) / 2 and self.share_with("given") + self.share_with("family") < 0.1

    def _is_worded_sex(self) -> bool:
        if not self.fits("sex") or len(self.counts) < 2:
            return False
        sex = self.values("sex")
        return sex.is_in(["M", "F"]).sum() > 0.9 * sex.count() and {"M", "F"} <= set(sex)

    def unevenness(self, last: int) -> float:
        """How much the counts of the numbers up to `last` vary beyond chance. A heap on 1 is left out."""
        numbers = self.whole_numbers.drop_nulls()
        counts = np.bincount(numbers.filter(numbers.is_between(2, last)).to_numpy(), minlength=last + 1)[2:]
        if not counts[-2:].any():
            return np.inf
        return float(counts.std() / counts.mean() - 1.5 / np.sqrt(max(counts.mean(), 1)))

    def _spans_a_lifetime(self) -> bool:
        dates = self.values("date").drop_nulls().sort()
        if not dates.dtype.is_integer() or len(dates) < 20:
            return False
        return bool(dates[-1 - len(dates) // 20] - dates[len(dates) // 20] > 200_000)


def predicts(column: pl.Series, other: pl.Series) -> float:
    """Cohen's kappa for `other`, among the pairs of records that share a value of `column`."""
    rows = pl.DataFrame({"x": column, "y": other}).drop_nulls()

    def pairs(*keys: str) -> float:
        counts = rows.group_by(*keys).len()["len"].to_numpy().astype(float)
        return float(counts @ (counts - 1))

    if (sharing := pairs("x")) < 20:
        return 0.0
    chance = pairs("y") / (len(rows) * (len(rows) - 1))
    return (pairs("x", "y") / sharing - chance) / (1 - chance) if chance < 1 else 0.0


@cache
def _common_words() -> dict[str, list[str]]:
    words: dict[str, list[str]] = {}
    for line in Path(__file__).with_name("words.txt").read_text(encoding="utf-8").splitlines()[1:]:
        sort, _, listed = line.partition(":")
        words.setdefault(sort, []).extend(listed.split())
    return words
