"""Lets every analysis take a problem, a run, a model or a stored run alike."""

from typing import Any

from chain_model.errors import InputError
from chain_model.problem import Problem
from chain_model.simulation import ChainRun
from macro import Field


def as_problem(source: Any) -> Problem:
    problem = getattr(source, "problem", source)
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem or a run, not {type(source).__name__}")
    return problem


def as_run(source: Any) -> ChainRun:
    run = source.result() if hasattr(source, "datacollector") else source
    if not isinstance(run, ChainRun):
        raise InputError(f"expected a run of the chain, not {type(source).__name__}")
    return run


def as_field(source: Any) -> Field:
    field = getattr(source, "field", source)
    if not isinstance(field, Field):
        raise InputError(f"this {type(source).__name__} holds no solution of the continuum")
    return field


def as_either(source: Any) -> ChainRun | Field:
    return source if isinstance(source, Field) else as_run(source)
