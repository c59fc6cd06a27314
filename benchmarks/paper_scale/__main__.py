"""Make a large sample of the paper's process, run the studies on it, or draw their results."""

import argparse
import shutil
import signal
import sys
from pathlib import Path

from . import stored
from .sample import Sample


def generate(options: argparse.Namespace) -> None:
    program = shutil.which(options.sherpa) or sys.exit(f"{options.sherpa} was not found")
    # So that a batch system's signal also ends Sherpa.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    Sample(options.folder.resolve()).generate(options.records, Path(program).resolve())


def measure(options: argparse.Namespace) -> None:
    from .studies import Studies

    sample = Sample(options.folder.resolve())
    if not sample.pieces:
        sys.exit(f"{options.folder} holds no sample; `generate` makes one")
    if not shutil.which("cres"):
        sys.exit("cres was not found; `cargo install cres` builds it")
    studies = Studies(sample, options.memory)
    results = {
        "generation": sample.costs(),
        "nested": studies.nested(),
        "safe": studies.safe(),
        "against_cres": studies.against_cres(),
        "shrink": studies.shrink(),
    }
    stored.write(results, options.results)


def draw(options: argparse.Namespace) -> None:
    from .figures import figures
    from .tables import tables

    results = stored.read(options.results)
    options.output.mkdir(parents=True, exist_ok=True)
    text = "\n\n".join(f"## {title}\n\n{table}" for title, table in tables(results).items())
    (options.output / "tables.md").write_text(text + "\n", encoding="utf-8")
    for name, figure in figures(results).items():
        for suffix in options.formats:
            figure.savefig(options.output / f"paper_{name}.{suffix}", dpi=90)
    print(f"wrote the tables and figures to {options.output}")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper_scale", description=__doc__)
    commands = parser.add_subparsers(required=True)

    command = commands.add_parser("generate", help="make the sample, or add to it")
    command.add_argument("folder", type=Path)
    command.add_argument("records", type=float, help="as in 2e7")
    command.add_argument("--sherpa", default="Sherpa", help="the program, version 2.2.16")
    command.set_defaults(run=generate)

    command = commands.add_parser("measure", help="run the studies, and store their results")
    command.add_argument("folder", type=Path)
    command.add_argument("--memory", default="2GB", help="cresval's budget")
    command.add_argument("--results", type=Path, default=stored.RESULTS)
    command.set_defaults(run=measure)

    command = commands.add_parser("draw", help="make the tables and figures of stored results")
    command.add_argument("--results", type=Path, default=stored.RESULTS)
    command.add_argument("-o", "--output", type=Path, default=Path("results/paper_scale"))
    command.add_argument("--formats", nargs="+", default=["pdf", "png"])
    command.set_defaults(run=draw)

    options = parser.parse_args(arguments)
    options.run(options)


if __name__ == "__main__":
    main()
