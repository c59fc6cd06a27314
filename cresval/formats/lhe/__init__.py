"""Les Houches event text."""
