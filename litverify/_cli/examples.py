"""The named models: the files of examples/, which a wheel carries inside the package."""

import os
from pathlib import Path

from litverify._base.console import show
from litverify._base.errors import InputError


def named() -> dict[str, Path]:
    """The file of each name."""
    package = Path(__file__).parents[1]
    folder = package / "_examples" if (package / "_examples").is_dir() else package.parent / "examples"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def model_file(model: Path) -> Path:
    """The user's file if there is one, and else the file of that name."""
    if not str(model).replace("-", "_").isidentifier() or (
        os.path.exists(model) and not os.path.isdir(model)
    ):
        return model
    return _file_of(str(model), "There is no file or named model")


def example(name: str | None) -> int:
    """Print a model file. With no name, print one below a comment that lists the others."""
    text = _file_of(name or "cir", "There is no named model").read_text("utf-8")
    if name is None:
        show(f"# litverify example NAME prints any of: {', '.join(named())}.\n")
    show(text.rstrip())
    return 0


def _file_of(name: str, missing: str) -> Path:
    files = named()
    if file := files.get(name.lower().replace("-", "_")):
        return file
    from litverify._base.inputs import nearest  # NumPy is slow to load

    raise InputError(f"{missing} {name!r}. The names are {', '.join(files)}.{nearest(name, files)}")
