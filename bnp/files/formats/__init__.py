"""A parser for each format, and the search for the table among the rows of text or a sheet."""
