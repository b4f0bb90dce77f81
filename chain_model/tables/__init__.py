"""One reader for all tables: positions, densities, observations, forces and drifts."""

from chain_model.tables.columns import ReadOptions
from chain_model.tables.files import Upload
from chain_model.tables.kinds import (
    is_file_name,
    is_table,
    read_curve,
    read_observations,
    read_positions,
)

__all__ = [
    "ReadOptions",
    "Upload",
    "is_file_name",
    "is_table",
    "read_curve",
    "read_observations",
    "read_positions",
]
