"""The two ways in which linkage refuses. `pipelines.errors` makes each a subclass of its namesake."""


class InputError(ValueError):
    """The registers, fields or settings are wrong; the message names the cause."""


class NoEstimateError(RuntimeError):
    """The input is well formed but supports no estimate of the overlap."""


class NoOverlapError(NoEstimateError):
    """The registers have nobody in common, as far as their fields can show."""
