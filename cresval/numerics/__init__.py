"""Arrays, compiled loops and random numbers, for every layer."""
