"""Events in columns: ROOT NTuples, HepMC3 trees, LHEH5, NanoAOD and other tables."""
