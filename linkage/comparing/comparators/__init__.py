"""How two values of one feature are compared."""
