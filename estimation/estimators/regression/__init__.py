"""Estimators that regress each person's chance of being seen on covariates, and add up its inverse."""
