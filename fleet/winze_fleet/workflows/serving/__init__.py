"""`serve` and its parts."""
