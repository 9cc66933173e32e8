"""Finding, reading and rewriting the files and folders that a user names."""
