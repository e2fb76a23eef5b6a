"""The methods that can be asked for by name: what each is called, takes on trust, and needs."""

from __future__ import annotations

from typing import Any, NamedTuple

import polars as pl

from estimation.settings import GRAPH_LISTS

COMPARISON: dict[str, Any] = {
    **dict.fromkeys(("method", "title", "model"), pl.String),
    **dict.fromkeys(("estimate", "lower", "upper"), pl.Float64),
    **dict.fromkeys(("assumption", "note"), pl.String),
}


class Method(NamedTuple):
    title: str
    assumption: str


DESCRIBED = {
    "loglinear": Method(
        "Log-linear",
        "Lists depend on each other as the best models say; from three lists, people may also differ.",
    ),
    "chao": Method(
        "Chao's lower bound",
        "People may differ in any way that is alike on all lists; the total is at least this.",
    ),
    "poisson": Method(
        "Poisson heterogeneity",
        "People's log-odds of capture vary as a Poisson count: few are very hard to find.",
    ),
    "darroch": Method(
        "Darroch's heterogeneity", "The log-odds of capture of the people missed vary normally."
    ),
    "gamma": Method(
        "Gamma heterogeneity",
        "People's log-odds of capture have a long low tail: many are very hard to find.",
    ),
    "latent-class": Method(
        "Bayesian latent classes",
        "People fall into hidden classes, and within each the lists are independent.",
    ),
    "graph-average": Method(
        "Bayesian average over graphs",
        "People are alike, and every decomposable pattern of dependence is as likely beforehand.",
    ),
    "logistic": Method(
        "Huggins-Alho logistic",
        "The covariates explain all differences between people, and the lists are otherwise independent.",
    ),
}


def applying(lists: int, covariates: int) -> list[str]:
    """The methods worth setting side by side on a table of this shape."""
    ruled_out = {"logistic"} if not covariates else set()
    if lists > GRAPH_LISTS:
        ruled_out.add("graph-average")
    return [name for name in (DESCRIBED if lists > 2 else ("loglinear", "logistic")) if name not in ruled_out]
