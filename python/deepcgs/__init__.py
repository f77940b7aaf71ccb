"""Data-enabled predictive control (DeePC) in batches, with gain scheduling.

These are the usual starting points:

- `read_log` and `check_data` read a log, and test whether it can support a controller.
- `design` builds a controller from a log. The result is usually MPC on an ARX model.
- `Controller` builds a DeePC controller, or another kind, with weights that you choose.
- `simulate` runs a batch of closed loops on a `Plant`.
- `run_study`, `tune` and `verify` run the sweeps and Monte Carlo studies of a study file.
- `solve_qp` and `QpSolver` solve general dense quadratic programs (QPs).
"""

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

InputError.__doc__ = """The exception for bad input.

Its message names the file, line, key or argument at fault. It is a kind of `ValueError`.
"""
BackendError.__doc__ = """The exception for a back end that is unavailable or has failed.

Its message names the missing library or driver, or the call that failed. It is a kind of
`RuntimeError`.
"""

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
