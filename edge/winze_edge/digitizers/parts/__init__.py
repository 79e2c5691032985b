"""What several protocols are built from."""
