"""The names of `import popsize`. Each is imported from its package when it is first used."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimation import (
        CountTable,
        Rates,
        adjust,
        bootstrap,
        chapman,
        choose_model,
        correct_from_counts,
        correct_from_rates,
        evaluate,
        fit_model,
        graph_average,
        latent_class,
        logistic,
        observed_union,
        one_register,
        one_to_one_rates,
        optimal_rates,
        petersen,
        triple_system,
    )
    from linkage import LinkModel, LinkSettings, link
    from pipelines import InputError, NoEstimateError, browse, explain, link_study, run_study

__all__ = [
    "CountTable",
    "InputError",
    "LinkModel",
    "LinkSettings",
    "NoEstimateError",
    "Rates",
    "adjust",
    "bootstrap",
    "browse",
    "chapman",
    "choose_model",
    "correct_from_counts",
    "correct_from_rates",
    "evaluate",
    "explain",
    "fit_model",
    "graph_average",
    "latent_class",
    "link",
    "link_study",
    "logistic",
    "observed_union",
    "one_register",
    "one_to_one_rates",
    "optimal_rates",
    "petersen",
    "run_study",
    "triple_system",
]

# A name comes from the first package that lists it, so the errors are those that catch all the others.
_PACKAGES = "pipelines", "estimation", "linkage"


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'popsize' has no attribute {name!r}")
    packages = map(importlib.import_module, _PACKAGES)
    return getattr(next(package for package in packages if name in package.__all__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
