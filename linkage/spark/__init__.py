"""Work handed to Spark."""
