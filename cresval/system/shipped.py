"""The analyses, studies and samples that come with cresval."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries them inside the package; a checkout has them beside it.
ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent


def shipped_analyses() -> dict[str, Path]:
    return {path.stem: path for path in sorted((ROOT / "analyses").glob("*.py"))}


def shipped_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted((ROOT / "configs").glob("*.yaml"))}
