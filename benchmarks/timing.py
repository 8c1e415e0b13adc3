"""What the benchmarks share. Every figure is a ratio of times taken in one run."""

import os
import platform
import re
import time
from pathlib import Path


def fastest(*jobs, rounds=7):
    """The least time of each job. They take turns, so that a slow spell of the machine hits all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for k, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[k] = min(best[k], time.perf_counter() - start)
    return best


def machine():
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    vectors = "AVX-512" if "avx512f" in info else "AVX2" if "avx2" in info else platform.machine()
    processor = name[1] if name else platform.processor()
    return f"{processor} ({vectors}), {os.cpu_count()} cores, Python {platform.python_version()}"


class Goals:
    """Prints a Markdown table, and remembers whether every goal was met."""

    def __init__(self):
        self.met = True
        print(f"{machine()}\n\n| Measure | Goal | Measured | |\n|---|---|---|---|")

    def add(self, measure, value, detail, most=None, least=None):
        met = value <= most if least is None else value >= least
        self.met &= met
        goal = f"≤ {most:g}" if least is None else f"≥ {least:g}"
        print(f"| {measure} | {goal} | {value:.3g}{'' if met else ' (missed)'} | {detail} |", flush=True)
