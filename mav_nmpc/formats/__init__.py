"""Readers of the files that users bring: tables of numbers, meshes and clouds."""
