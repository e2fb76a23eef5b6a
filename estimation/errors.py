"""The two ways in which estimation refuses. `pipelines.errors` makes each a subclass of its namesake."""


class InputError(ValueError):
    """The counts, rates, model or margins are wrong; the message names the cause."""


class NoEstimateError(RuntimeError):
    """The input is well formed but supports no estimate of the population."""
