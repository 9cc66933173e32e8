"""PDF files, which carry a mark in their text layer."""
