"""May a mark stand here? Only in running prose."""
