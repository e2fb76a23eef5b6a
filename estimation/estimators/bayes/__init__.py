"""Bayesian estimators of the total, from the capture histories summed over strata."""
