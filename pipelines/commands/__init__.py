"""One module for each group of commands; `pipelines.cli` collects them."""
