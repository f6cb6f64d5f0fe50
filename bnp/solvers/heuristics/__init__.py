"""Good clusterings, with no proof."""
