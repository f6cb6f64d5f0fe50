"""What surrounds a solve: the clock, Ctrl-C, compilation and the progress display."""
