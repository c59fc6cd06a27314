"""From weights to histograms, their changes and the errors of those."""
