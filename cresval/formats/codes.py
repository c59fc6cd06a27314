"""Numbers that all formats and their kernels agree on."""

# How much of a record is wanted.
# HISTORY finds the resonances and what is prompt; EVERYTHING makes a `Graph`.
WEIGHT_POSITIONS, FINAL_STATE, HISTORY, EVERYTHING = range(4)

# Bits that say what decayed among a particle's ancestors. The first three make it not prompt.
FROM_HADRON, FROM_TAU, FROM_MUON = 1, 2, 4
FROM_B_HADRON, FROM_TOP, FROM_W, FROM_Z, FROM_H = 8, 16, 32, 64, 128

# A class of a merged sample is its process id, then npLO + 1 and npNLO + 1 in a byte each.
PROCESS_SHIFT = 16


def process_in_words(code: int) -> str:
    counts = {"npLO": (code >> 8) % 256 - 1, "npNLO": code % 256 - 1}
    said = [f"{name} = {count}" for name, count in counts.items() if count >= 0]
    return ", ".join([f"process {code >> PROCESS_SHIFT}", *said])
