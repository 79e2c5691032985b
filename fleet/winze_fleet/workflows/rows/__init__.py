"""The site as rows with the public field names, for every face that lists or shows."""
