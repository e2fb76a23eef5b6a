"""The two ways in which popsize refuses: wrong input (exit status 2) and no estimate (exit status 1)."""

import estimation.errors
import linkage.errors


class InputError(ValueError):
    """A file or setting is wrong; the message names the cause."""


class NoEstimateError(RuntimeError):
    """The input is well formed but supports no estimate."""


INPUT_ERRORS = (InputError, linkage.errors.InputError, estimation.errors.InputError)
NO_ESTIMATE_ERRORS = (NoEstimateError, linkage.errors.NoEstimateError, estimation.errors.NoEstimateError)
