"""The signal chain, the same for a live node and an imported recording."""
