"""Evidence of when a commitment or a published file existed."""
