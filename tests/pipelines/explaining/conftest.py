import polars as pl
import pytest

import popsize
from pipelines.synthetic import generate

FIELDS = {
    "given_name": "given_name",
    "family_name": "family_name",
    "birth_date": "date",
    "postcode": "postcode",
}
PLANTED = {
    "a": [
        ("=plain", "Quirine", "<img src=x>Vantongeren", "1961-03-17", "ZQ1 4XX"),
        ("copy1", "Ysolde", "Achterberg", "1974-09-23", "ZW7 2YY"),
        ("copy2", "Ysolde", "Achterberg", "1974-09-23", "ZW7 2YY"),
        ("bride-1", "Marjolein", "Kowalczyk", "1983-05-19", "ZV2 7AB"),
        ("bride-2", "Marjolein", "Featherstone", "1983-05-19", "YY5 3CD"),
        ("wrecked", "Fcortunata", "Oyelaran", "1958-11-02", "ZX3 9QQ"),
    ],
    "b": [
        ("b:odd", "Quirina", "<img src=x>Vantongeren", "1961-03-17", None),
        ("wanted", "Ysolde", "Achterberg", "1974-09-23", "ZW7 2YY"),
        ("wife", "Marjolein", "Featherstone", "1983-05-19", "ZV2 7AB"),
        ("unlike", "Fortunata", "Brzezinski\x1b[2J", "1931-06-25", "YK8 1LL"),
    ],
}


@pytest.fixture(scope="package")
def registers():
    made = generate("households_noisy", size=450, seed=3).registers
    return {
        name: pl.concat([frame["id", *FIELDS], pl.DataFrame(PLANTED[name], ["id", *FIELDS], orient="row")])
        for name, frame in made.items()
    }


@pytest.fixture(scope="package")
def study_of():
    def make(frames, fields=FIELDS, **settings):
        specs = {name: {"data": frame, "id": "id", "deduplicate": False} for name, frame in frames.items()}
        return {"registers": specs, "fields": fields, "linkage": settings}

    return make


@pytest.fixture(scope="package")
def out(registers, study_of, tmp_path_factory):
    client = pl.col("id").str.replace("bride-.", "bride")
    folder = tmp_path_factory.mktemp("explaining") / "out"
    study = study_of(registers | {"a": registers["a"].with_columns(client=client)})
    study["registers"]["a"]["person"] = "client"
    popsize.link_study(study, out=folder)
    return folder


@pytest.fixture(scope="package")
def tangled(study_of):
    """Each two of three registers share an identifier of their own. That of a and c is wrong in a for person
    100, and exchanged between 101 and 102."""

    def register(name, **wrong):
        numbers = {
            field: [f"{field}{wrong.get(field, {}).get(n, n) * factor}" for n in range(200)]
            for field, factor in (("ab", 7919), ("ac", 6007), ("bc", 5003))
            if name in field
        }
        return pl.DataFrame({"id": [f"{name}{n}" for n in range(200)], **numbers})

    frames = {"a": register("a", ac={100: 999, 101: 102, 102: 101}), "b": register("b"), "c": register("c")}
    return popsize.link_study(study_of(frames, dict.fromkeys(("ab", "ac", "bc"), "identifier")))
