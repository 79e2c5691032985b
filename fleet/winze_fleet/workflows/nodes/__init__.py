"""The nodes: who they are, and how they fare."""
