"""Data-enabled predictive control in batches, with gain scheduling."""

from . import _core
from ._constraints import Constraint
from ._controller import Controller, load
from ._core import BackendError, InputError
from ._design import design
from ._gradients import PlanGradient, QpGradient
from ._inspect import HankelBlocks, Multipliers, StandardQp
from ._laws import LawSetup
from ._logs import DataCheck, Log, check_data, read_log
from ._options import DeepcWarning, Region, Schedule
from ._plans import Margins, Plan, Step
from ._plant import Plant
from ._qp import QpSolver, solve_qp
from ._qp_result import QpResult
from ._results import Results, TuneResult, Verdict, read_results
from ._simulate import Trajectories, record, simulate
from ._study import run_study, tune, verify

__version__ = _core.version
__all__ = [
    "BackendError",
    "Constraint",
    "Controller",
    "DataCheck",
    "DeepcWarning",
    "HankelBlocks",
    "InputError",
    "LawSetup",
    "Log",
    "Margins",
    "Multipliers",
    "Plan",
    "PlanGradient",
    "Plant",
    "QpGradient",
    "QpResult",
    "QpSolver",
    "Region",
    "Results",
    "Schedule",
    "StandardQp",
    "Step",
    "Trajectories",
    "TuneResult",
    "Verdict",
    "check_data",
    "design",
    "load",
    "read_log",
    "read_results",
    "record",
    "run_study",
    "simulate",
    "solve_qp",
    "tune",
    "verify",
]
