"""Between YODA's objects and our histograms."""
