"""Log-linear models: fitting, choice and intervals."""
