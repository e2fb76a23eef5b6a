"""Record linkage: registers in; links and the counts n11, m11 and N11 out."""

from linkage.cleaning import clean
from linkage.errors import InputError, NoEstimateError
from linkage.linker import link
from linkage.model.saved import LinkModel
from linkage.register import Register
from linkage.result import Linkage
from linkage.settings import LinkSettings

__all__ = [
    "InputError",
    "LinkModel",
    "LinkSettings",
    "Linkage",
    "NoEstimateError",
    "Register",
    "clean",
    "link",
]
