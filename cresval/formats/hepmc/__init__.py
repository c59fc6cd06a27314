"""HepMC2 and HepMC3 text."""
