"""The Fellegi-Sunter model, and its saved form."""
