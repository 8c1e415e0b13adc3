"""Arrays over time as CSV or NPZ, with a plot beside them."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from litverify._base.errors import InputError
from litverify._base.files import replacing
from litverify._base.inputs import Array
from litverify._base.ownership import check_replaceable, is_ours, signed, spare
from litverify._cli.output import check_folder_name
from litverify._oracles.figures import law_figure
from litverify._oracles.law import Law
from litverify._report.contents import Figure
from litverify._report.pictures import paths_figure
from litverify._solver.runs.ensemble import Ensemble
from litverify._solver.runs.solve import Solution

FORMAT = 1
_SHARES = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]


class Output(NamedTuple):
    method: str
    arrays: dict[str, Any]
    """The first is the one that the others follow: the times, or for a law the shares."""
    figure: Figure
    headline: str
    hit_time: Array | None = None
    """It has a value for each path, so as CSV it needs a file of its own."""


def of_paths(found: Solution, csv: bool) -> Output:
    """Every path, and a plot of the first few."""
    arrays = {"x": found.x} | ({} if found.y is None else {"y": found.y})
    absorbed = np.count_nonzero(np.isfinite(found.hit_time))
    arrays |= {"hit_time": found.hit_time} if absorbed else {}
    columns = {f"path_{k}": row for k, row in enumerate(found.x)} if csv else arrays
    kept = f"{np.count_nonzero(found.inside):,} of {len(found.x):,} paths"
    headline = f"{found.method}: {kept} are inside at all {found.t.size:,} saved times."
    headline += f" {absorbed:,} are absorbed." if absorbed else ""
    figure = paths_figure(found.sde, found.t, {found.method: found.x}, "", found.hit_time)
    return Output(
        found.method,
        {"t": found.t} | columns,
        figure,
        headline,
        found.hit_time if absorbed else None,
    )


def of_summary(found: Ensemble, csv: bool) -> Output:
    """Moments and quantiles, and a fan chart. Only an NPZ has room for the histogram."""
    fan: dict[str, Any] = {"shares": _SHARES, "quantiles": found.quantile(_SHARES)}
    columns = {f"quantile_{share:g}": row for share, row in zip(*fan.values(), strict=True)}
    arrays: dict[str, Any] = {"mean": found.mean, "variance": found.variance}
    arrays |= columns if csv else fan | {"edges": found.edges, "counts": found.counts}
    if found.absorbed.any():
        arrays |= {"absorbed_lower": found.absorbed[0], "absorbed_upper": found.absorbed[1]}
    figure = {
        "kind": "fan",
        "absorbed": found.absorbed,
        "t": found.t,
        "mean": found.mean,
        "domain": found.sde.domain,
        "state": found.sde.state,
        **fan,
    }
    moments = f"mean {found.mean[-1]:.6g} and variance {found.variance[-1]:.6g}"
    headline = f"{found.method}: {found.paths:,} paths have {moments} at t = {found.t[-1]:g}."
    for end, share in zip(found.sde.domain, found.absorbed[:, -1], strict=True):
        headline += f" {share:.2%} are absorbed at {end:g}." if share else ""
    return Output(found.method, {"t": found.t} | arrays, figure, headline)


def of_law(found: Law) -> Output:
    """Its quantiles with the density at each, and a plot of that."""
    lines = [
        f"{found.sde.name} at T = {found.T:g}, from x0 = {found.x0:g}; the CDF is right to about {found.error:.0e}."
    ]
    rows = {"mean": found.mean, "variance": found.variance, "deviation": abs(found.variance) ** 0.5}
    rows |= {
        f"mass on {end:g}": mass
        for end, mass in zip(found.sde.domain, found.absorbed, strict=True)
        if mass > 1e-9
    }
    rows |= {f"quantile {share:g}": float(found.quantile(share)) for share in _SHARES}
    lines += [f"  {name:<16}{value:.7g}" for name, value in rows.items()]
    shares = np.arange(1, 1000) / 1000
    arrays = {
        "share": shares,
        "quantile": found.quantile(shares),
        "density": found.pdf(found.quantile(shares)),
    }
    return Output("", arrays, law_figure(found), "\n".join(lines))


class Target(NamedTuple):
    """What --out and --format ask for. --out names a folder, or a file that ends in .csv or .npz."""

    folder: Path | None
    name: str | None
    csv: bool

    @classmethod
    def of(cls, out: Path | None, kind: str | None) -> "Target":
        ending = out.suffix.lower()[1:] if out else ""
        if out is None or ending not in ("csv", "npz"):
            check_folder_name(out, "a folder, or a file that ends in .csv or .npz")
            return cls(out, None, kind != "npz")
        if kind not in (None, ending):
            raise InputError(f"--format {kind} contradicts --out {out}.")
        return cls(out.parent, out.name, ending == "csv")

    def file(self, folder: Path, stem: str, model: Path) -> Path:
        """Where the arrays go. Call this before long work, so that a refusal loses none of it."""
        path = folder / (self.name or f"{stem}.{'csv' if self.csv else 'npz'}")
        if self.name is None:
            check_replaceable(folder, [path.name])
        elif os.path.isdir(path):
            raise InputError(f"--out {path} is a folder with the name of a file. Give another name.")
        elif os.path.exists(path) and path.samefile(model):
            raise InputError(f"--out {path} is the model file itself. Give another name.")
        return path

    def write(
        self, path: Path, output: Output, about: dict[str, str], title: str, hits: Figure | None
    ) -> list[Path]:
        """A CSV has a row for each time and a column for each array. An NPZ holds `about` too.

        The plots come last, so that nothing is lost if one cannot be drawn. `hits` is that of the hit times.
        """
        arrays, again = output.arrays, is_ours(path)
        with replacing(path) as stream:
            if self.csv:
                stream.write(",".join(arrays).encode() + b"\n")
                for row in np.stack(list(arrays.values()), axis=1):
                    stream.write(",".join(map(repr, row.tolist())).encode() + b"\n")
            else:
                contents: dict[str, Any] = {
                    "format": FORMAT,
                    **arrays,
                    "method": output.method,
                    **about,
                }
                np.savez(stream, **contents)
        files = [path]
        for ending in ("csv", "png") if again else ():  # they belong to the arrays that were just replaced
            if is_ours(stale := path.with_name(f"{path.stem}_hit_time.{ending}")):
                stale.unlink()
        if self.csv and output.hit_time is not None:
            files.append(spare(path.with_name(f"{path.stem}_hit_time.csv"), reuse=again))
            with replacing(files[-1]) as stream:
                rows = (f"{k},{time!r}\n" for k, time in enumerate(output.hit_time.tolist()))
                stream.write("".join(["path,hit_time\n", *rows]).encode())
        from litverify._report.plots import image  # Matplotlib is slow to load

        for stem, figure in ((path.stem, output.figure), (f"{path.stem}_hit_time", hits)):
            if figure:
                picture = signed(image(figure, "png", title))
                files.append(spare(path.with_name(f"{stem}.png")))
                with replacing(files[-1]) as stream:
                    stream.write(picture)
        return files
