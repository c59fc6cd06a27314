"""From files to a dataset in the scratch folder, normalised to pb."""
