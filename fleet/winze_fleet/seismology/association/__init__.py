"""The parts of `associate`: what picks are worth, a rough search, and the fit of a group."""
