"""Population size from registers that share no id: `run_study`, `link_study`, `link` and the estimators."""

# The build installs this folder as the package `popsize`. An editable install copies it too, so the names
# live in pipelines.facade, where a change takes effect at once.

from typing import TYPE_CHECKING

from pipelines import __version__ as __version__

if TYPE_CHECKING:
    from pipelines.facade import *  # noqa: F403
else:
    from pipelines.facade import __all__, __dir__, __getattr__  # noqa: F401
