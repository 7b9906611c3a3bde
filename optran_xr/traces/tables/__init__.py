"""Tables of any kind as batches of rows, and the meaning of their columns and cells."""
