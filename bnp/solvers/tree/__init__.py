"""Branch-and-price. Start at `branch_and_price`; `search` has the step that each node takes."""
