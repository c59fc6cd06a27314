"""Exact nearest-first search."""
