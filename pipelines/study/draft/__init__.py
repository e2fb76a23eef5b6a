"""A first study file, guessed from the headers and values of registers."""
