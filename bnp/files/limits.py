"""The sizes past which a file is refused, before the work of reading it."""

MOST = {"bytes": 2**30, "lines": 50_000_000, "columns": 100_000, "cells": 100_000_000}


def check_size(source: str, **counts: int) -> None:
    for unit, count in counts.items():
        if count > MOST[unit]:
            raise ValueError(f"{source}: too large; the limit is {MOST[unit]:,} {unit}")
