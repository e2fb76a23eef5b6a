"""From raw registers to the size of the population: `run_study`, or `link_study` for the linkage alone."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipelines.errors import InputError, NoEstimateError
    from pipelines.explaining.explainer import explain
    from pipelines.explaining.server import browse
    from pipelines.results.result import Result
    from pipelines.run.execute import link_study, run_study

__version__ = "0.1.0"
__all__ = ["InputError", "NoEstimateError", "Result", "browse", "explain", "link_study", "run_study"]

# Each name is imported when it is first used, so that `popsize --help` starts at once.
_MODULES = {
    "InputError": "errors",
    "NoEstimateError": "errors",
    "Result": "results.result",
    "browse": "explaining.server",
    "explain": "explaining.explainer",
    "link_study": "run.execute",
    "run_study": "run.execute",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"pipelines.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
