"""EPUB and Word files: prose inside a zip archive."""
