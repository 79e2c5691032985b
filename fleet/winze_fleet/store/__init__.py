"""The site's SQLite database. All SQL lives here."""
