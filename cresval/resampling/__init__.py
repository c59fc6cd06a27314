"""Metrics, neighbour search, cells, and the interface that all resamplers share."""
