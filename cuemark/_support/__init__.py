"""Helpers that know nothing of marks."""
