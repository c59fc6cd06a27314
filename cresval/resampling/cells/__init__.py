"""The cell resampler."""
