from .agents import Particle as Particle
from .errors import SolverError as SolverError
from .model import ChainModel as ChainModel
from .problem import Problem as Problem
from .simulation import ChainRun as ChainRun
from .simulation import integrate as integrate
