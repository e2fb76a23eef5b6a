"""Where the search runs: in memory, on disk or on Spark."""
