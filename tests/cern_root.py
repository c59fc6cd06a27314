"""ROOT itself as a writer and reader of trees. It runs as a script, in a process of its own."""

import pickle
import sys
from pathlib import Path

import numpy as np
import ROOT

# Compression, basket size, entries in a cluster.
STYLES = {
    "zlib": (101, 2000, 0),
    "zstd": (505, 32000, 1500),
    "lz4": (404, 8000, 0),
    "plain": (0, 32000, 0),
    "unfinished": (101, 4000, 0),
    "nested": (101, 4000, 0),
}


def write(source, folder):
    """The tree in each of the styles."""
    with ROOT.TFile(source) as given:
        for style, (compression, basket, cluster) in STYLES.items():
            with ROOT.TFile(f"{folder}/{style}.root", "recreate", "", compression) as file:
                (file.mkdir("run") if style == "nested" else file).cd()
                tree, tags = given["BHSntuples"].CloneTree(0), ROOT.std.vector["string"](["a", "b"])
                if style == "zstd":
                    tree.Branch("tags", tags)
                for branch in tree.GetListOfBranches():
                    branch.SetCompressionSettings(compression)
                tree.SetBasketSize("*", basket)
                tree.SetAutoFlush(cluster)
                tree.CopyEntries(given["BHSntuples"], 3000)
                tree.AutoSave()
                for entry in range(3000, given["BHSntuples"].GetEntries()):
                    given["BHSntuples"].GetEntry(entry)
                    tree.Fill()
                # Without a flush the last baskets stay within the tree's description.
                tree.AutoSave() if style == "unfinished" else tree.Write()
    write_like_sherpa(folder)


def write_like_sherpa(folder):
    """Sherpa 2.2 gives some leaves other names than their branches, and ends with AutoSave."""
    random = np.random.default_rng(0)
    with ROOT.TFile(f"{folder}/sherpa.root", "recreate"):
        tree = ROOT.TTree("t3", "")
        leaves = {"id": "id/I", "nparticle": "nparticle/I", "kf": "kf[nparticle]/I"}
        leaves |= {name: f"{name}[nparticle]/F" for name in ("px", "py", "pz", "E")}
        leaves |= {"weight": "weight/D", "weight2": "weight2/D", "part": "part[2]/C"}
        leaves |= {"me_wgt": "me_wtg/D", "me_wgt2": "me_wtg2/D"}
        leaves |= {"nuwgt": "nuwgt/I", "usr_wgts": "usr_wgts[nuwgt]/D"}
        kinds = {"I": np.int32, "F": np.float32, "D": np.float64, "C": np.uint8}
        row = {name: np.zeros(2, kinds[leaf[-1]]) for name, leaf in leaves.items()}
        for name, leaf in leaves.items():
            tree.Branch(name, row[name], leaf)
        row["nparticle"][0], row["kf"][0], row["part"][0], row["nuwgt"][0] = 1, 21, ord("R"), 2
        for entry in range(200):
            row["id"][0], row["px"][0] = entry, random.uniform(40, 60)
            row["E"][0] = row["px"][0]
            for name in ("weight", "weight2", "me_wgt", "me_wgt2", "usr_wgts"):
                row[name][:] = 1 if entry % 4 else -1
            tree.Fill()
        tree.AutoSave()


def read(result, *paths):
    """Every branch but the strings, which are counted. `a+b` makes b's tree a friend of a's."""
    found = {}
    for path in paths:
        main, _, friend = path.partition("+")
        with ROOT.TFile(main, "update") as file:
            assert not file.TestBit(ROOT.TFile.kRecovered)
            ROOT.TNamed("later", "a user's addition").Write()
        with ROOT.TFile(main) as file:
            tree = file.Get("BHSntuples") or file.Get("t3") or file.Get("run/BHSntuples")
            names = [branch.GetName() for branch in tree.GetListOfBranches()]
            if friend:
                tree.AddFriend("new=weights", friend)
                names = ["new.weight"]
            tree.SetEstimate(20 * tree.GetEntries())
            columns = {"later": file["later"].GetTitle()}
            for name in names:
                if name in ("part", "tags"):
                    columns[name] = tree.GetEntries('part=="R"' if name == "part" else 'tags=="b"')
                    continue
                count = tree.Draw(name, "", "goff")
                values = tree.GetV1()
                columns[name] = np.frombuffer(values, float, count).copy() if count else np.empty(0)
            stored = sum(branch.GetZipBytes("*") for branch in tree.GetListOfBranches())
            assert stored == tree.GetZipBytes()
            found[path] = columns
    Path(result).write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    {"write": write, "read": read}[sys.argv[1]](*sys.argv[2:])
