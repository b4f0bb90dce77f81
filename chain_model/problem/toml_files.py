"""Problems as TOML files."""

import os
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from chain_model.errors import InputError
from chain_model.problem.parameters import TRAITS, convert
from chain_model.tables import decode, is_file_name, read_bytes

_FILE_PARAMETERS = ("density", "positions", "force", "drift", "external_force", *TRAITS)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The parameters in a file, with the paths in it taken relative to it."""
    path = Path(os.path.expanduser(path))
    given = loads(read_bytes(path), path.name)
    for name in _FILE_PARAMETERS:
        value = given.get(name)
        if isinstance(value, str) and (name == "positions" or is_file_name(value, path.parent)):
            given[name] = path.parent / Path(value.replace("\\", "/")).expanduser()
    return given


def loads(content: bytes, name: str) -> dict[str, Any]:
    try:
        return convert(tomllib.loads(decode(content, name)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}", error.parameter) from None


def dumps(parameters: dict[str, Any]) -> str:
    return tomli_w.dumps(parameters)
