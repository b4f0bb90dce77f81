"""Runs on disk, in a folder that pandas alone can read. docs/storage.md gives the format."""

from analysis.storage.reading import StoredRun, load
from analysis.storage.writing import simulate

__all__ = ["StoredRun", "load", "simulate"]
