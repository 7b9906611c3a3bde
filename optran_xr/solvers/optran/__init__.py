"""The exact solver: its compiled chain, and the packing of whole terminals."""
