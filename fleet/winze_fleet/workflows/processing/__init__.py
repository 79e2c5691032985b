"""From what is stored to the catalogue."""
