"""The broker of a site with enrolled nodes: its secrets, its settings and its process."""
