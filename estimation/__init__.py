"""Population sizes from tables of counts."""

from estimation.errors import InputError, NoEstimateError
from estimation.rates import Rates, one_to_one_rates, optimal_rates
from estimation.two_lists import TwoListEstimate, chapman, correct_from_counts, correct_from_rates, petersen

__all__ = [
    "InputError",
    "NoEstimateError",
    "Rates",
    "TwoListEstimate",
    "chapman",
    "correct_from_counts",
    "correct_from_rates",
    "one_to_one_rates",
    "optimal_rates",
    "petersen",
]
