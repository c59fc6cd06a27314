"""From new weights to files."""
