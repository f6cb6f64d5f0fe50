"""The master problem, and the bounders that solve its relaxation. Internal: users import `bnp`."""
