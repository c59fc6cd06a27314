"""The Analysis base class, what an analysis sees, and booking and filling."""
