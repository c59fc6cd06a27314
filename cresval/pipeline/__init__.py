"""The way from files to weights, histograms and files, in steps that can run anywhere."""
