"""The methods that `optran` is compared with."""
