"""What a study names, read and checked: registers, covariates and published tables."""
