"""What an office does beside keeping registers: a survey of sampled blocks, follow-ups, suspicion."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from pipelines.synthetic.geography import Geography
from pipelines.synthetic.world import World

POSTCODES_IN_A_BLOCK = 3
_EFFORT = {"easy": 0.8, "middling": 1.0, "hard": 1.4}  # How much each design stratum is oversampled.


def with_fieldwork(rng: np.random.Generator, world: World, geography: Geography) -> World:
    sources = world.scenario.sources
    for name, source in sources.items():
        if source.sampled is not None:
            world = _surveyed(rng, world, geography, name, source.sampled)
    registers, checks = dict(world.registers), {}
    for name, source in sources.items():
        truth = world.truth[name]
        if source.checked:
            rows = np.sort(rng.permutation(len(truth))[: max(round(source.checked * len(truth)), 1)])
            checks[name] = truth[rows].select("id", belongs=pl.col("resident").cast(pl.Int8))
        if source.suspicion is not None:
            scores = rng.normal(size=len(truth)) + source.suspicion * ~truth["resident"].to_numpy()
            registers[name] = registers[name].with_columns(
                suspicion=pl.Series(scores.round(2), dtype=pl.String)
            )
    return replace(world, registers=registers, checks=checks)


def _blocks(geography: Geography) -> pl.DataFrame:
    """`postcode, block, hard_to_count`. The more urban an area, the harder its blocks."""
    area = geography.postcodes["area_index"].to_numpy()
    within = (np.arange(len(area)) - np.searchsorted(area, area)) // POSTCODES_IN_A_BLOCK
    rank = geography.urban.argsort().argsort() * len(_EFFORT) // len(geography.urban)
    return geography.postcodes.select(
        "postcode",
        block=geography.areas["code"].gather(area) + "-" + pl.Series(within + 1).cast(pl.String),
        hard_to_count=pl.Series(list(_EFFORT)).gather(rank[area]),
    )


def _surveyed(rng: np.random.Generator, world: World, geography: Geography, name: str, share: float) -> World:
    """The survey keeps those who live in its blocks. Other records get a block by their postcode."""
    lookup = _blocks(geography)
    blocks = lookup.select("block", "hard_to_count").unique(maintain_order=True)
    effort = blocks["hard_to_count"].replace_strict(_EFFORT).to_numpy().mean()
    parts = []
    for (stratum,), own in blocks.group_by("hard_to_count", maintain_order=True):
        count = min(max(round(len(own) * share * _EFFORT[stratum] / effort), 2), len(own))
        drawn = own[np.sort(rng.permutation(len(own))[:count])]
        parts.append(drawn.select(area="block", weight=pl.lit(len(own) / count)))
    sample = pl.concat(parts)

    registers, truth = {}, dict(world.truth)
    for each, register in world.registers.items():
        true = world.people["postcode"].gather(truth[each]["person"])
        postcodes = register["postcode"] if each != name and "postcode" in register.columns else true
        places = postcodes.to_frame().join(lookup, on="postcode", how="left", maintain_order="left")
        registers[each] = register.hstack(places.drop("postcode"))
    inside = registers[name]["block"].is_in(sample["area"].implode())
    registers[name], truth[name] = registers[name].filter(inside), truth[name].filter(inside)
    return replace(world, registers=registers, truth=truth, sample=sample)
