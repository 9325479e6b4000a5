"""Talking to a running tree over its HTTP routes."""
