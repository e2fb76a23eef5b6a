"""Persons placed in strata by their covariates."""
