"""The command line. Nothing here loads torch until a job starts, so help and typos are answered at once."""

from .launch import main

__all__ = ["main"]
