"""Resampling by the mean sign, which boosted trees learn from the description of each event."""
