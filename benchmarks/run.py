"""Run the benchmarks and print the tables of docs/performance.md. Arguments choose some of them by name."""

import platform
import sys

from benchmarks import (
    commands,
    corrections,
    estimators,
    jackknife,
    maps,
    match,
    mock,
    passes,
    spectra,
    streaming,
)
from benchmarks.timing import Comparison
from radiolens.base._parallel import thread_count

JOBS = {
    "mock": ("One fig1 mock", "NumPy", mock.compare),
    "maps": ("10⁷ galaxies into nside-1024 maps", "Heracles", maps.compare),
    "spectra": ("All spectra at nside 512", "NaMaster", spectra.compare),
    "estimators": ("`--estimator adaptive` on 10⁷ rows", "the paper's estimator", estimators.compare),
    "jackknife": ("50 jackknife patches on 10⁷ rows", "a plain `analyze`", jackknife.compare),
    "corrections": ("`analyze` of 10⁷ rows with all corrections", "with none", corrections.compare),
}
SERIES = {
    "start-up": commands.start_up,
    "forecast": commands.forecasts,
    "match": match.beside_astropy,
    "passes": passes.profile,
}
NAMES = [*JOBS, *SERIES, "match-memory", "streaming"]


def _line(job: str, peer: str, found: Comparison) -> None:
    ratio = found.peer / found.ours
    verdict = f"{ratio:.1f}× faster" if ratio > 1 else f"{1 / ratio:.1f}× its time"
    times = f"{found.ours:.3g} s | {found.peer:.3g} s"
    difference = "" if found.difference is None else f"{found.difference:.0e}"
    print(f"| {job} | {peer} | {times} | {verdict} | {difference} |", flush=True)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose among {', '.join(NAMES)}.")
    # First, while this process is small: a child starts with its parent's record of peak memory.
    sizes = list(streaming.grow()) if "streaming" in names else []
    print(f"{platform.machine()}, {thread_count()} threads, Python {platform.python_version()}\n")
    print("| Job | Peer | radiolens | Peer's time | Ratio | Answers differ by |\n|---|---|---|---|---|---|")
    for job, peer, compare in (JOBS[name] for name in names if name in JOBS):
        try:
            _line(job, peer, compare())
        except ImportError as error:
            print(f"| {job} | {peer} | | | not measured: {error} | |")
    for series in (SERIES[name] for name in names if name in SERIES):
        for row in series():
            _line(*row)
    if sizes:
        print(
            "\n| Rows | File | Read in chunks | All given | Ratio | All fitted | Ratio | First call | Peak memory |"
        )
        print("|---" * 9 + "|")
    for size in sizes:
        runs = " | ".join(
            f"{one.ours:.2f} s | {one.ours / one.peer:.1f}" for one in (size.given, size.fitted)
        )
        file = f"{size.rows:,} | `{size.suffix}` | {size.given.peer:.2g} s"
        print(f"| {file} | {runs} | {size.first:.1f} s | {size.megabytes:.0f} MB |")
    if "match-memory" in names:
        print("\n| Command | Shapes | Time | Peak memory |\n|---|---|---|---|", *match.memory(), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:] or NAMES)
