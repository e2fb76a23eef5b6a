"""What a run gives, and its folder."""
