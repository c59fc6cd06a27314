"""Campaigns of many jobs."""
