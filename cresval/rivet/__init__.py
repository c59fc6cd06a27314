"""Rivet's analyses as a source of histograms. Rivet runs as a program of its own."""
