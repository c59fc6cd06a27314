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


def read(result, *paths):
    """Every branch but the strings, which are counted. `a+b` makes b's tree a friend of a's."""
    found = {}
    for path in paths:
        own, _, friend = path.partition("+")
        with ROOT.TFile(own, "update") as file:
            assert not file.TestBit(ROOT.TFile.kRecovered)
            ROOT.TNamed("later", "a user's addition").Write()
        with ROOT.TFile(own) as file:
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
