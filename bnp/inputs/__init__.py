"""From what the caller passed to validated, immutable values."""
