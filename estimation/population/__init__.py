"""The whole way from linked persons to the population."""
