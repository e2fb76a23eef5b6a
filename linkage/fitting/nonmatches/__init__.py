"""u: how records of different people come to agree."""
