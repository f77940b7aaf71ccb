"""The deepcgs command."""

import signal
import sys

from . import _core
from ._mpi import job_of_command


def main() -> int:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    job = job_of_command(sys.argv[1:])
    status = _core.main(sys.argv[1:], job.cluster if job else None)
    if job is not None:
        job.cluster.leave(status, sys.stderr.flush)
    return status


if __name__ == "__main__":
    sys.exit(main())
