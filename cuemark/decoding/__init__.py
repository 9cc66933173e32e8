"""Reading a mark out of a text again, which needs no rule for placing it."""
