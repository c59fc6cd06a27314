"""Resampling a dataset, whole or in regions that fit the memory budget."""
