"""A published table's labels as the categories of a study: sexes, bands, and names with marks or codes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from estimation.tables.bands import Band, band_of, bands_of, tile, within
from estimation.tables.labels import label_key
from linkage.cleaning import clean_values
from pipelines.errors import InputError
from pipelines.readers.figures import FOOTNOTE_MARK
from pipelines.readers.sexes import sexes_of
from pipelines.readers.totals import TOTAL_WORD, shown

# From this age on, a table may leave out empty years, and its last year may stand for all above.
_FEW_OLDER = 90
_MARKED = re.compile(rf"(?:{FOOTNOTE_MARK}|\s*:)+$|^[.\s]+")
_NUMBERED = re.compile(r"(?<=[^\W\d]|\+)(?:[ ,]+[0-9]{1,2})+$")
_CODED = re.compile(r"(\w*[0-9]\w*)(?:\s*[:–-]\s*|\s+)(\D.*)|(.+?)\s*[(\[](\w*[0-9]\w*)[)\]]")


@dataclass(frozen=True)
class Factor:
    """labels: those that occur. unseen: other bands that could. header: its column, if the user named one."""

    name: str
    labels: Sequence[str]
    unseen: Sequence[str] = ()
    header: str | None = None
    is_sex: bool = False
    sex_codes: Mapping[str, str] | None = field(default=None, hash=False)

    @cached_property
    def spellings(self) -> set[str]:
        return set(self.labels)

    @cached_property
    def keys(self) -> set[str]:
        return set(map(label_key, (*self.labels, *self.unseen)))

    @cached_property
    def bands(self) -> dict[str, Band]:
        """The labels as bands, if that is what nearly all of them are."""
        labels = {*self.labels, *self.unseen}
        bands = bands_of(sorted(labels)) if len(labels) <= 1000 else {}
        ordered = sorted(bands.values())
        is_apart = all(low[1] < high[0] for low, high in zip(ordered, ordered[1:], strict=False))
        is_banded = bool(self.unseen) or any(first < last for first, last in ordered)
        return bands if is_banded and is_apart and 2 * len(bands) > len(labels) else {}

    @cached_property
    def sexes(self) -> dict[str, str]:
        """The label of M and of F."""
        if self.is_sex:
            return {"M": "M", "F": "F"}
        sexes = sexes_of(pl.Series(self.labels, dtype=pl.String)) if len(self.labels) <= 5 else ()
        found = {sex: label for sex, label in zip(sexes, self.labels, strict=False) if sex}
        return found if len(found) == 2 == sum(map(bool, sexes)) else {}

    def has(self, label: str) -> bool:
        return label in self.spellings or any(label_key(form) in self.keys for form in _forms(label))

    def read(self, labels: Sequence[str]) -> dict[str, str]:
        """Those labels that are categories, or bands of any width, in a spelling that the study knows."""
        found = {}
        for label in labels:
            if label in self.spellings and not self.bands:
                found[label] = label
                continue
            forms = _forms(label)
            fitting = [form for form in forms if label_key(form) in self.keys]
            if self.bands and label == "999" and not fitting:  # a common code for all ages
                continue
            if self.bands:
                fitting = [form for form in forms[:3] if band_of(form) or form in fitting]
                if not re.search(TOTAL_WORD, label, re.IGNORECASE):
                    fitting += [form for form in forms[:3] if band_of(form, strict=False)]
            if fitting:
                found[label] = fitting[0]
        if self.sexes and labels:
            bare = pl.Series(self.name, list(map(unmarked_label, labels)), pl.String)
            sexes = sexes_of(bare)
            if self.is_sex:
                coded = clean_values(bare, "sex", sex_codes=self.sex_codes)
                sexes = coded.zip_with(coded.is_in(["M", "F", *self.labels]).fill_null(False), sexes)
            found |= {
                label: self.sexes.get(sex, sex) for label, sex in zip(labels, sexes, strict=True) if sex
            }
        return found

    def met(self, read: Iterable[str]) -> int:
        """How many of the categories these labels give, as `read` spells them."""
        if not self.bands:
            return len(set(map(label_key, read)))
        theirs = bands_of(read, strict=False).values()
        return sum(any(within(part, band) for part in theirs) for band in self.bands.values())

    def regroup(self, labels: Sequence[str]) -> tuple[dict[str, str], list[str]]:
        """The category to which each band belongs, and the bands that count the same people again."""
        theirs, groups = bands_of(labels, strict=False), dict[str, str]()
        if not self.bands or set(theirs) <= set(self.bands):
            return {}, []
        theirs = _closed_up(theirs)
        for name, band in self.bands.items():
            groups |= dict.fromkeys(tile(band, theirs) or (), name)
        given = {theirs[label]: label for label in groups}
        lacking = [
            band for name, band in self.bands.items() if name in self.labels and name not in groups.values()
        ]
        spare = []
        for label, band in theirs.items():
            if label in groups:
                continue
            if band in given:
                raise InputError(f"{shown([given[band], label])} are the same {self.name}; drop one of them")
            if unmet := [ours for ours in lacking if ours[0] <= band[1] and band[0] <= ours[1]]:
                name = next(name for name, ours in self.bands.items() if ours == unmet[0])
                near = [
                    other
                    for other, part in theirs.items()
                    if unmet[0][0] <= part[1] and part[0] <= unmet[0][1]
                ]
                raise InputError(
                    f"{self.name} {name} cannot be made up of the bands {shown(near, 6)}. Use bands that "
                    "start where the file's do (in a study, with `breaks` or `top`)"
                )
            if any(part[0] <= band[1] and band[0] <= part[1] for part in given):
                spare.append(label)
        return groups, spare


def _closed_up(bands: dict[str, Band]) -> dict[str, Band]:
    """Each band of the very old reaches to the next, and the last is open."""
    starts = sorted({first for first, _ in bands.values()})
    ends = {first: following - 1 for first, following in zip(starts, [*starts[1:], math.inf], strict=True)}
    is_age = bool(starts) and starts[-1] <= 130
    return {
        label: (first, ends[first] if is_age and first == last >= _FEW_OLDER else last)
        for label, (first, last) in bands.items()
    }


def unmarked_label(label: str) -> str:
    return _forms(label)[2]


def _forms(label: str) -> list[str]:
    """The label; without footnote marks; without footnote numbers too; and any code and name in it."""
    bare = _MARKED.sub("", label)
    joined = _CODED.fullmatch(bare)
    first = bare if re.search("[¹²³⁰⁴-⁹]", label) else label  # 4¹ must not pass for 41
    unnumbered = _NUMBERED.sub("", bare)
    is_band = band_of(bare) is not None
    return [
        first,
        bare,
        bare if is_band else unnumbered,
        *filter(None, joined.groups() if joined and not is_band else ()),
    ]
