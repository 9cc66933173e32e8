"""Where in a text's prose the syllables of a mark go."""
