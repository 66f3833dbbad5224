"""Grids, volumes and their files, and scanners."""
