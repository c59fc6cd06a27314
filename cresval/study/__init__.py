"""The study file, and running, comparing, scanning and checking."""
