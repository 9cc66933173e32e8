"""What characters do in a text, and how a text is searched and edited."""
