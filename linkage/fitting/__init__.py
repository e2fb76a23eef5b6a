"""m, u and the overlap, estimated from the registers themselves."""
