"""Frozen records that the fleet's layers hand to each other."""
