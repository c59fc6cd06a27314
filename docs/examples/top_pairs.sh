#!/bin/sh
# Parton-level top pairs for the study `ttbar`, with negative weights that depend on the top's
# mass: two samples of broad tops, one of them negative, cancel each other on average.
set -e
make_part() {
    name=$1 events=$2 && shift 2
    python "$(dirname "$0")/pythia.py" "$name.hepmc" "$events" "Beams:eCM = 13000" \
        "Top:gg2ttbar = on" "6:m0 = 172.5" "24:onMode = off" "24:onPosIfAny = 11 13" \
        "24:onNegIfAny = 1 2 3 4" "PartonLevel:all = off" "HadronLevel:all = off" "$@"
}
make_part narrow 40000
make_part plus 20000 "6:mWidth = 30" "6:doForceWidth = on" --seed 2
make_part minus 20000 "6:mWidth = 30" "6:doForceWidth = on" --seed 3 --weight -1
cresval study ttbar -o top --part narrow narrow.hepmc --part plus plus.hepmc --part minus minus.hepmc \
    --cross-section narrow=100 --cross-section plus=50 --cross-section minus=-50
