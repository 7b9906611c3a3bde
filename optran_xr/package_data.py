"""Where the catalogs and workflows that come with the package are."""

from pathlib import Path


def shipped_folder(name: str) -> Path:
    """The folder `catalogs` or `workflows`: inside an installed wheel, or at a checkout's top."""
    package = Path(__file__).resolve().parent
    in_wheel = package / "_shipped" / name
    return in_wheel if in_wheel.is_dir() else package.parent / name
