"""YODA text, Rivet's histogram format."""
