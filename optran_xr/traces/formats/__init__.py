"""The readers, one for each format, and the recognition of a format by its content."""
