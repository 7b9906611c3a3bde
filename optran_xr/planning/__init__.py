"""Where the stations go."""
