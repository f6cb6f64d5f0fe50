"""Time `bnp solve` as a whole process, first with nothing compiled, and print a CSV."""

import os
import subprocess
import sys
import tempfile
import time

WARM_RUNS = 5


def main() -> None:
    command = [sys.executable, "-m", "bnp", "solve", *sys.argv[1:]]
    print("run,seconds")
    with tempfile.TemporaryDirectory() as cache:
        for run in ["compiling", *["compiled"] * WARM_RUNS]:
            began = time.perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(command, env=environment, check=True, capture_output=True)
            print(f"{run},{time.perf_counter() - began:.2f}", flush=True)


if __name__ == "__main__":
    main()
