"""From a run to its record, in a process of its own."""
