"""HTML, Markdown and feeds: prose among tags."""
