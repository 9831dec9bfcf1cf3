"""Turning the files and objects that people bring into clean arrays."""
