"""Numbers that all formats and their kernels agree on."""

# How much of a record is wanted.
WEIGHT_POSITIONS, FINAL_STATE, HISTORY = range(3)

# Bits that say what decayed among a particle's ancestors.
FROM_HADRON, FROM_TAU, FROM_MUON = 1, 2, 4
