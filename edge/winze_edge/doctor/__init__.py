"""Checking a node that is being put in place. Measuring and judging are kept apart."""
