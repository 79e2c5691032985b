"""Moment tensors."""
