"""Workflow files, and the resumable runs that they describe."""
