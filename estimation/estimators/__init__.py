"""From capture histories to the people whom every list missed."""
