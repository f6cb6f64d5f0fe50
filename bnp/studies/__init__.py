"""Studies: a grid of runs from one config, their records and a report. See docs/experiments.md."""
