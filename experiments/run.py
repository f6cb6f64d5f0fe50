"""Run the shipped studies or benchmarks, and refresh their tables and figures."""

import argparse
import shutil
import sys
from pathlib import Path

from benchmark_page import update_page
from pareto_figure import draw_front
from PIL import Image

import bnp
from bnp.cli import main as command
from bnp.files.atomic import replacing, write_text

HERE = Path(__file__).resolve().parent
RECORDS = HERE.parent / "build" / "experiments"
GROUPS = {
    "studies": sorted(path.stem for path in HERE.glob("*.toml")),
    "benchmarks": sorted(f"benchmarks/{path.stem}" for path in HERE.glob("benchmarks/*.toml")),
}


def refresh(name: str, fresh: bool) -> int:
    """Run one config and publish its report. Returns the exit status of `bnp run`."""
    folder, target = RECORDS / name, HERE / "results" / name
    if fresh:
        shutil.rmtree(folder, ignore_errors=True)
    status = command(["run", str(HERE / f"{name}.toml"), "--out", str(folder)])
    if status != 0:
        return status
    if name in GROUPS["benchmarks"]:
        write_text(target.with_suffix(".csv"), (folder / "results.csv").read_text("utf-8"))
        update_page(target.with_suffix(".csv"))
        return 0
    files = [folder / "results.csv", *bnp.report_study(folder)]
    if name == "pareto":
        files.append(folder / "front.png")
        draw_front(folder, files[-1])
    target.mkdir(parents=True, exist_ok=True)
    for path in (path for path in files if path.suffix != ".pdf"):
        with replacing(target / path.name) as draft:
            if path.suffix == ".png":  # a palette makes it a third of the size
                Image.open(path).convert("RGB").quantize(128).save(draft, optimize=True)
            else:
                shutil.copyfile(path, draft)
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*GROUPS, *GROUPS["studies"], *GROUPS["benchmarks"]]
    parser.add_argument("names", nargs="+", choices=known, metavar="NAME", help=", ".join(known))
    parser.add_argument("--fresh", action="store_true", help="discard the records of earlier runs")
    arguments = parser.parse_args()
    worst = 0
    for name in (name for given in arguments.names for name in GROUPS.get(given, [given])):
        worst = max(worst, refresh(name, arguments.fresh))
        if worst == 130:  # Ctrl-C
            break
    return worst


if __name__ == "__main__":
    sys.exit(main())
