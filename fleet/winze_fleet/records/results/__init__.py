"""What the fleet works out. A value that could not be measured is None, beside a reason."""
