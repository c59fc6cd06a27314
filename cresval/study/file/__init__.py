"""The study file: its YAML, its keys and its schema."""
