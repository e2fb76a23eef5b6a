"""The two ways in which popsize refuses: wrong input (exit status 2) and no estimate (exit status 1)."""

import estimation.errors
import linkage.errors


class InputError(ValueError):
    """A file or setting is wrong; the message names the cause. Catches the InputError of every package."""

    __slots__ = ()


class NoEstimateError(RuntimeError):
    """The input is well formed but supports no estimate. Catches the NoEstimateError of every package."""

    __slots__ = ()


# `except` follows real inheritance alone, and the stages cannot import this module, so their errors are given
# their bases here. Nobody can name these two classes before that has happened. Python allows the change only
# between bases whose instances are laid out alike, which the empty __slots__ ensure.
for _stage in (linkage.errors, estimation.errors):
    _stage.InputError.__bases__ = (InputError,)
    _stage.NoEstimateError.__bases__ = (NoEstimateError,)
