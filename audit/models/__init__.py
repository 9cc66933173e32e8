"""Talking to models: local weights, endpoints, chat windows and plain functions."""
