"""Arrays over time as CSV or NPZ, with a plot beside them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from litverify._errors import InputError
from litverify._files import replacing
from litverify._inputs import Array
from litverify._report.results import Figure

FORMAT = 1


class Target(NamedTuple):
    """What --out and --format ask for. --out names a folder, or a file that ends in .csv or .npz."""

    folder: Path | None
    name: str | None
    csv: bool

    @classmethod
    def of(cls, out: Path | None, kind: str | None) -> "Target":
        ending = out.suffix.lower()[1:] if out else ""
        if out is None or ending not in ("csv", "npz"):
            if ending in ("txt", "tsv", "xlsx", "json", "npy", "png", "parquet", "h5", "mat", "gz"):
                raise InputError(f"--out {out} must be a folder, or a file that ends in .csv or .npz.")
            return cls(out, None, kind != "npz")
        if kind not in (None, ending):
            raise InputError(f"--format {kind} contradicts --out {out}.")
        return cls(out.parent, out.name, ending == "csv")

    def write(
        self,
        folder: Path,
        stem: str,
        t: Array,
        arrays: dict[str, Array],
        about: dict[str, str],
        figure: Figure,
        title: str,
    ) -> tuple[Path, Path]:
        """A CSV has a row for each time and a column for each array. An NPZ holds `about` too."""
        from litverify._report.plots import image

        path = folder / (self.name or f"{stem}.{'csv' if self.csv else 'npz'}")
        picture = image(figure, "png", title)
        with replacing(path) as stream:
            if self.csv:
                stream.write(",".join(["t", *arrays]).encode() + b"\n")
                for row in np.stack([t, *arrays.values()], axis=1):
                    stream.write(",".join(map(repr, row.tolist())).encode() + b"\n")
            else:
                contents: dict[str, Any] = {"format": FORMAT, "t": t, **arrays, **about}
                np.savez(stream, **contents)
        with replacing(path.with_suffix(".png")) as stream:
            stream.write(picture)
        return path, path.with_suffix(".png")
