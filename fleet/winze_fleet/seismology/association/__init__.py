"""Sorting loose picks into events."""
