"""The restricted master and the column generation loop. Internal: users import `bnp`."""
