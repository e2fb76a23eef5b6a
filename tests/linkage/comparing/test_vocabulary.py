from collections import Counter

import jellyfish
import numpy as np
import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from linkage.comparing.comparators.strings import Vocabulary


def same_groups(ours, theirs):
    return len(set(ours)) == len(set(theirs)) == len(set(zip(ours, theirs, strict=True)))


@given(st.lists(st.from_regex("[ABCFHSW][ABCDHLMRSW ]{0,6}", fullmatch=True), max_size=60, unique=True))
def test_the_narrow_key_of_a_name_is_its_soundex(names):
    names = sorted({*names, "ASHCRAFT", "ASRAFT", "PFISTER", "PISTER", "TYMCZAK", "TIMSAK"})
    vocabulary = Vocabulary(pl.Series(names), "name")
    assert same_groups(vocabulary.narrow[1:], list(map(jellyfish.soundex, names)))
    assert same_groups(vocabulary.broad[1:], [name[0] for name in names])


def test_other_scripts_are_keyed_by_their_first_three_characters():
    names = ["LI", "ИВАН", "ИВАНОВ", "ИВО", "李", "李明", "𠮷田"]
    vocabulary = Vocabulary(pl.Series(names), "name")
    assert same_groups(vocabulary.narrow, ["", *(name[:3] for name in names)]) and vocabulary.narrow[0] == 0


@given(st.lists(st.text("ABC12 ", min_size=1, max_size=40), min_size=1, max_size=20, unique=True))
def test_a_signature_has_a_bit_for_each_character_and_one_for_its_repeats(texts):
    counts = [Counter(text[:32].replace(" ", "")) for text in texts]
    signatures = Vocabulary(pl.Series(texts), "text").signatures[1:]
    assert np.bitwise_count(signatures & np.uint64(2**43 - 1)).tolist() == list(map(len, counts))
    assert (signatures >> np.uint64(43) > 0).tolist() == [max(c.values(), default=0) > 1 for c in counts]
