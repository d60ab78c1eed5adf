"""Meshes as solvers leave them on disk.

Each format is one module with one function, `steps(path) -> list[Step]`, and `formats` picks it by the file's name.
`series` turns any list of steps into rows of values at the sites that `domain` finds.
"""
