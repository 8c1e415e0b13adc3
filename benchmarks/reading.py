"""The time and memory of reading 100 MB of numbers: python benchmarks/reading.py

Each file is read in a process of its own, whose peak memory includes Python and the imports. It needs a Unix.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.io
from timing import Goals

SIZE = 99_000_000
TIMES = 251
BLOCK = 40 * TIMES
X = np.random.default_rng(0).normal(1, 0.3, BLOCK).tolist()


def repeated(cell, header="", end="\n"):
    def write(path, size):
        block = "".join(cell(k, x) + end for k, x in enumerate(X)).encode()
        path.write_bytes(header.encode() + block * (size // len(block)))

    return write


def numbered(header, row):
    def write(path, size):
        with path.open("w") as stream:
            stream.write(header)
            start = 0
            while stream.tell() < size - 50 * BLOCK:
                stream.write("".join(row(k, x) for k, x in enumerate(X, start)))
                start += BLOCK

    return write


def mat(path, size):
    scipy.io.savemat(path, {"x": np.resize(X, size // 8)}, appendmat=False)


SAMPLES = {
    "A column of 17 digits": repeated(lambda _, x: repr(x)),
    "A column of 3 digits": repeated(lambda _, x: f"{x:.2f}"),
    "One row": repeated(lambda _, x: f"{x:.6f}", end=","),
    "R's write.csv2, a tenth lost": numbered(
        '"";"x"\n', lambda k, x: f'"{k + 1}";{x if k % 10 else "NA"}\n'.replace(".", ",")
    ),
    "Thousands marks, UTF-8 and CRLF": repeated(lambda _, x: f"{1e4 * x:,.2f}", "Größe\r\n", "\r\n"),
    "A word for each row": numbered("name,x\n", lambda k, x: f"path{k},{x}\n"),
    "MAT": mat,
}
PATHS = {
    "Paths in rows": repeated(lambda k, x: f",{x:.6f}" if k % TIMES else "\n1", end=""),
    "Paths in the long form": numbered(
        "path,t,x\n", lambda k, x: f"{k // TIMES},{k % TIMES / (TIMES - 1)},{x if k % TIMES else 1:.6f}\n"
    ),
}


def read(name, path):
    import litverify as lv
    from litverify._cli.reading.paths_file import read_paths
    from litverify._cli.reading.samples_file import read_samples
    from litverify._model_file import Model

    model = Model(lv.SDE("-x", "1", ("-inf", "inf")), 1.0, 1.0)
    start = time.process_time()
    (read_paths if name in PATHS else read_samples)(Path(path), model)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(time.process_time() - start, time.process_time(), peak / 1e9)


def measured(name, write, size):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "numbers"), size)
        return map(float, subprocess.check_output([sys.executable, __file__, name, path]).split())


def main():
    goals = Goals()
    for name, write in (SAMPLES | PATHS).items():
        tenth, tenth_in_all, _ = measured(name, write, SIZE // 10)
        seconds, in_all, peak = measured(name, write, SIZE)
        growth = f"{seconds / tenth:.1f} times those of 10 MB; {in_all / tenth_in_all:.1f} with the start-up"
        goals.add(f"{name}: CPU seconds", seconds, growth, most=10)
        goals.add(f"{name}: GB", peak, "", most=1)
    return not goals.met


if __name__ == "__main__":
    sys.exit(read(*sys.argv[1:]) if sys.argv[1:] else main())
