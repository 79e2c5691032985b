"""What node and fleet must agree on."""
