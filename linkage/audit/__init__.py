"""A designed sample of records for clerical review, and the rates of linkage error that its answers give."""

from linkage.audit.answers import NO_PARTNER, UNDECIDED
from linkage.audit.combining import combine_answers
from linkage.audit.design import Sample, draw_sample
from linkage.audit.estimators import ErrorRates, estimate_errors, forecast
from linkage.audit.identifiers import estimate_from_identifiers
from linkage.audit.limits import Interval
from linkage.audit.predictions import Predictions

__all__ = [
    "NO_PARTNER",
    "UNDECIDED",
    "ErrorRates",
    "Interval",
    "Predictions",
    "Sample",
    "combine_answers",
    "draw_sample",
    "estimate_errors",
    "estimate_from_identifiers",
    "forecast",
]
