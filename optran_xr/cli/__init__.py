"""The `optran` command."""
