"""The layout of the scratch folder. No other package knows the names in its files."""
