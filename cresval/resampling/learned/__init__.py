"""Resampling by the mean sign, which is learnt from the description of each event."""
