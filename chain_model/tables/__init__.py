"""Users' files to arrays: one reader for positions, densities, observations, forces and drifts."""

from chain_model.tables.files import Upload, decode, read_bytes
from chain_model.tables.kinds import (
    Curve,
    Particles,
    is_file_name,
    is_table,
    read_curve,
    read_positions,
)
from chain_model.tables.observations import (
    Observations,
    read_groups,
    read_observations,
    read_one_group,
)
from chain_model.tables.options import ReadOptions
from chain_model.tables.report import GapWarning

__all__ = [
    "Curve",
    "GapWarning",
    "Observations",
    "Particles",
    "ReadOptions",
    "Upload",
    "decode",
    "is_file_name",
    "is_table",
    "read_bytes",
    "read_curve",
    "read_groups",
    "read_observations",
    "read_one_group",
    "read_positions",
]
