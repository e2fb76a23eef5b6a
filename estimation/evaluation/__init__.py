"""An estimate beside a reference."""
