"""Alerts by rule."""
