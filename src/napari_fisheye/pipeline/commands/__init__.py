"""The work of each command, with the function that offers it to Python.

Each module has a `run(source, flags, report)`, which the command calls too.
"""
