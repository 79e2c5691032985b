"""Everything in `site.toml`, as one typed tree, with a file for each topic."""
