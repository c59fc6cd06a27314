"""Cells on a sample beyond the memory budget, region by region."""
