"""Population sizes from tables of counts."""

from estimation.correction.rates import Rates, one_to_one_rates, optimal_rates
from estimation.errors import InputError, NoEstimateError
from estimation.estimators.bayes.graphs import graph_average
from estimation.estimators.bayes.latent_class import latent_class
from estimation.estimators.bayes.posterior import Posterior
from estimation.estimators.closed_forms import Estimate, observed_union, triple_system
from estimation.estimators.loglinear.fit import Fit, fit_model, model_status
from estimation.estimators.loglinear.resampling import Bootstrap, bootstrap
from estimation.estimators.loglinear.selection import (
    Choice,
    LikelihoodRatio,
    choose_model,
    compare_models,
    likelihood_ratio_test,
)
from estimation.estimators.loglinear.sensitivity import dependence_sensitivity, inflation_sensitivity
from estimation.estimators.regression.logistic import logistic
from estimation.estimators.regression.one_register import one_register
from estimation.estimators.regression.result import Regression
from estimation.estimators.two_lists import (
    TwoListEstimate,
    chapman,
    correct_from_counts,
    correct_from_rates,
    petersen,
)
from estimation.evaluation.measures import Evaluation, evaluate
from estimation.margins.adjust import Adjustment, adjust
from estimation.tables.counts import CountTable

__all__ = [
    "Adjustment",
    "Bootstrap",
    "Choice",
    "CountTable",
    "Estimate",
    "Evaluation",
    "Fit",
    "InputError",
    "LikelihoodRatio",
    "NoEstimateError",
    "Posterior",
    "Rates",
    "Regression",
    "TwoListEstimate",
    "adjust",
    "bootstrap",
    "chapman",
    "choose_model",
    "compare_models",
    "correct_from_counts",
    "correct_from_rates",
    "dependence_sensitivity",
    "evaluate",
    "fit_model",
    "graph_average",
    "inflation_sensitivity",
    "latent_class",
    "likelihood_ratio_test",
    "logistic",
    "model_status",
    "observed_union",
    "one_register",
    "one_to_one_rates",
    "optimal_rates",
    "petersen",
    "triple_system",
]
