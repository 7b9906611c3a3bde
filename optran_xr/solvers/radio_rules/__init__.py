"""The rules by which networks choose cells today, as baselines."""
