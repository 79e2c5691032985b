"""The node's SQLite file: reports that await their receipts, and the current settings."""
