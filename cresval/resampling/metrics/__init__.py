"""Distances between records."""
