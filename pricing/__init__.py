"""From duals and branching decisions to columns and a bound. Internal: users import `bnp`."""
