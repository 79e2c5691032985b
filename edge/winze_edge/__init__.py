"""The node beside the geophone."""
