"""Small helpers for showing results."""

import collections
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._optional import needed


def frame(columns: Mapping[str, Any]) -> Any:
    return needed("pandas", "to_pandas", "plot").DataFrame(dict(columns))


def beside(columns: Mapping[str, Any], taken: Collection[str], role: str) -> dict[str, Any]:
    """Returns the columns, with `role` prefixed to each name that is taken, as in "loop.t"."""

    def free(name: str) -> str:
        return free(f"{role}.{name}") if name in taken else name

    return {free(name): values for name, values in columns.items()}


def numbered(names: Sequence[str], stem: str, count: int) -> list[str]:
    """Returns the names if every channel has a distinct one, and otherwise numbered names."""
    named = len(set(names)) == count and all(names)
    return list(names) if named else [f"{stem}{k + 1}" for k in range(count)]


def tally(statuses: Any) -> str:
    counts = collections.Counter(np.ravel(statuses).tolist())
    return ", ".join(f"{count} {status}" for status, count in counts.most_common()) or "no runs"


def briefly(values: Any) -> str:
    return np.array2string(
        np.asarray(values), precision=4, threshold=6, edgeitems=2, separator=", "
    )


def outcome(status: NDArray[Any], rmse: NDArray[Any]) -> str:
    """Describes the loops' statuses, and the median error of the loops that ended well."""
    errors = rmse[status == "ok"]
    return tally(status) + (f", median rmse {np.median(errors):.4g}" if errors.size > 0 else "")
