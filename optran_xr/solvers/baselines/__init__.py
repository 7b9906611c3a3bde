"""The general methods that `optran` is compared with, and the nearest-station rule."""
