"""What a run says of itself, from the content of result.json: ranked warnings, a verdict, its methods."""
