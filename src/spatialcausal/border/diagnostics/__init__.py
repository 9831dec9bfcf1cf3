"""Checks and further tests of a border fit, one to a file."""
