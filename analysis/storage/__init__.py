"""Runs on disk, in a folder that pandas alone can read. docs/storage.md gives the format."""

from analysis.storage.reading import StoredRun, describe_run, load_run
from analysis.storage.writing import simulate

__all__ = ["StoredRun", "describe_run", "load_run", "simulate"]
