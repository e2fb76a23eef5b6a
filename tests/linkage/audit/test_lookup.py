from dataclasses import replace

import polars as pl

from linkage import link
from linkage.audit.lookup import best_candidates
from pipelines.synthetic import generate


def test_the_search_gives_two_names_of_a_kind_the_roles_that_the_model_has():
    fields = {"given_name": "given_name", "family_name": "family_name", "birth_date": "date"}
    people = generate("households", size=400, seed=1).registers["a"].select(*fields)
    people = people.with_columns(middle=pl.col("given_name").shuffle(seed=1))
    found = link(people.head(200), people.tail(-100), fields | {"middle": "given_name"}, deduplicate=False)
    turned = (replace(own, columns=dict(reversed(own.columns.items()))) for own in (found.left, found.right))
    expected = best_candidates(found.left, found.right, found.model, [150, 160])
    assert best_candidates(*turned, found.model, [150, 160]).equals(expected)
