"""Thin wrappers that let intake, xarray and simulators call the public functions."""
