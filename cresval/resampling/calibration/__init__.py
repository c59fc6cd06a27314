"""Restoring chosen sums of weights exactly, by the smallest correction that does so."""
