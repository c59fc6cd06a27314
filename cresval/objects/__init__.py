"""Jets, leptons, photons, missing momentum and resonances, for metrics and analyses alike."""
