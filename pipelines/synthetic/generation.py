"""Geography, then people, then coverage, then records."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import polars as pl

from pipelines.errors import InputError
from pipelines.synthetic.casualties import with_deaths
from pipelines.synthetic.coverage import captured, eligible, hardness, residents
from pipelines.synthetic.draws import Flags, Floats
from pipelines.synthetic.fieldwork import with_fieldwork
from pipelines.synthetic.geography import make_geography
from pipelines.synthetic.minority import CARELESSNESS, with_minority
from pipelines.synthetic.names import NameStock
from pipelines.synthetic.people import birthplaces, make_people
from pipelines.synthetic.posts import holders
from pipelines.synthetic.recording import Clerk
from pipelines.synthetic.scenarios import SCENARIOS
from pipelines.synthetic.settings import DEATH_FIELDS, Scenario, Source
from pipelines.synthetic.visits import Past, copied_forward, further_rows, make_past
from pipelines.synthetic.world import World

# There are more leavers than any one register keeps, so some are on one register and some on several.
_LEAVERS_PER_RECORD = 1.5


def generate(scenario: Scenario | str = "households", *, size: int | None = None, seed: int = 1) -> World:
    """Make a population and its registers from a Scenario or a key of SCENARIOS, at any `size`."""
    if isinstance(scenario, str):
        if scenario not in SCENARIOS:
            raise InputError(f"there is no scenario {scenario!r}; choose from {', '.join(SCENARIOS)}")
        scenario = SCENARIOS[scenario]
    if size is not None:
        scenario = replace(scenario, size=size)
    if seed < 0:
        raise InputError(f"seed must not be negative, not {seed}")
    rng = np.random.default_rng(seed)
    overcoverage = max(source.overcoverage for source in scenario.sources.values())
    count = scenario.size + math.ceil(_LEAVERS_PER_RECORD * overcoverage * scenario.size)
    geography = make_geography(rng, scenario.areas, math.ceil(count / scenario.people_per_postcode))
    clerk = Clerk(rng, scenario, geography, NameStock(rng, count, scenario.name_concentration))
    people = make_people(rng, count, scenario, geography, clerk.names)
    # Optional stages have streams of their own, and leave the draws of the others as they are.
    minority_rng, birthplace_rng, post_rng, eligible_rng = rng.spawn(4)
    if scenario.died_together is not None:
        people = with_deaths(rng, people, scenario, geography, clerk.names)
    if scenario.minority:
        people = with_minority(minority_rng, people, geography, scenario.minority)
    if scenario.minority or "group" in scenario.extra_columns:
        member = pl.col("minority") if scenario.minority else pl.lit(False)
        people = people.with_columns(
            group=pl.when(member).then(pl.lit("minority")).otherwise(pl.lit("majority"))
        )
    if "birthplace" in scenario.fields:
        people = people.with_columns(birthplace=birthplaces(birthplace_rng, people, geography))
    people = people.with_columns(
        person=np.arange(count, dtype=np.int32), resident=residents(rng, people, geography, scenario.size)
    )
    elusive = rng.normal(0, scenario.elusiveness, count)
    proneness = rng.lognormal(0, scenario.person_spread, count)
    if scenario.minority:
        proneness[people["minority"].to_numpy()] *= CARELESSNESS
    upstream = clerk.miswrite(people, scenario.inherited, proneness) if scenario.inherited else None
    visited = any(source.visits for source in scenario.sources.values())
    past = make_past(rng, people, geography, clerk.names) if visited else None

    registers, truth = {}, {}
    terms = None
    if scenario.turnover is not None:
        terms = holders(post_rng, people, geography, scenario.turnover, len(scenario.sources))
    for name, source in scenario.sources.items():
        meant, posts = eligible(eligible_rng, people, source), next(terms) if terms else None
        registers[name], truth[name] = _register(
            clerk, name, source, people, upstream, past, elusive, proneness, meant, posts
        )
    lookup = pl.concat(
        [geography.postcodes.select("postcode"), geography.areas[geography.postcodes["area_index"]]],
        how="horizontal",
    ).drop("code")
    world = World(scenario, registers, truth, _true_values(people, lookup), lookup, geography.areas)
    return with_fieldwork(rng, world, geography)


def _register(
    clerk: Clerk,
    name: str,
    source: Source,
    people: pl.DataFrame,
    upstream: pl.DataFrame | None,
    past: Past | None,
    elusive: Floats,
    proneness: Floats,
    meant: Flags,
    posts: pl.DataFrame | None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    rng, geography = clerk.rng, clerk.geography
    stratum = hardness(people, geography, 0.3 * geography.urban + rng.normal(0, 0.2, len(geography.urban)))
    if posts is not None:
        meant = meant & posts["place"].is_not_null().to_numpy()
    rows = np.flatnonzero(captured(rng, people, source, stratum, elusive) & meant)
    again = np.repeat(rows, further_rows(rng, len(rows), source))
    order = rng.permutation(len(rows) + len(again))
    rows, duplicate = np.concatenate([rows, again])[order], order >= len(rows)

    if upstream is None:
        records = people[rows]
    else:
        copied = rng.random(len(rows)) < clerk.scenario.inherited_share
        records = pl.concat([people, upstream])[rows + len(people) * copied]
    if posts is not None:
        records = records.hstack(posts[rows])
    care = proneness[rows] * np.exp(source.errors_by_stratum * stratum[rows])
    care *= np.where(rng.random(len(rows)) < source.careless_share, source.careless_factor, 1)
    care *= rng.lognormal(0, source.careless_spread, len(rows))

    def write(records: pl.DataFrame) -> pl.DataFrame:
        return clerk.type_out(clerk.miswrite(records, source.errors, care), source.errors, care)

    if past and source.visits:
        time = rng.random(len(rows))
        records, to_come = past.at(records, time, source.visits)
        register = copied_forward(rng, write(records), rows, time, to_come, source.visits.copied)
    else:
        register = write(records)

    # Rows are in random order, so numbering them says nothing about who they are.
    numbers = pl.int_range(1, len(rows) + 1, eager=True).cast(pl.String).str.zfill(len(str(len(rows))))
    ids = (f"{name}-" + numbers).alias("id")
    return register.insert_column(0, ids), records.select(ids, "person", "resident", duplicate=duplicate)


def _true_values(people: pl.DataFrame, lookup: pl.DataFrame) -> pl.DataFrame:
    return people.select(
        "person",
        "household",
        "resident",
        "given_name",
        "family_name",
        pl.when("female").then(pl.lit("F")).otherwise(pl.lit("M")).alias("sex"),
        "birth_date",
        "age",
        *lookup[people["postcode_index"]],
        *(name for name in ("birthplace", "group", *DEATH_FIELDS) if name in people.columns),
    )
