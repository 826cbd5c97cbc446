"""A file becomes a table of columns."""
