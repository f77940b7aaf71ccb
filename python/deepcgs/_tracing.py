"""Writes down what a NumPy function does, as equations, by calling it with symbols."""

import functools
import math
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ._core import InputError

# The formula for each ufunc, by the ufunc's name.
FORMULAS = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "true_divide": "{0} / {1}",
    "floor_divide": "floor({0} / {1})",
    "remainder": "mod({0}, {1})",
    "power": "{0} ^ {1}",
    "float_power": "{0} ^ {1}",
    "negative": "-{0}",
    "positive": "{0}",
    "conjugate": "{0}",
    "square": "{0} ^ 2",
    "reciprocal": "1 / {0}",
    "cbrt": "sign({0}) * abs({0}) ^ (1 / 3)",
    "hypot": "sqrt({0} ^ 2 + {1} ^ 2)",
    "absolute": "abs({0})",
    "fabs": "abs({0})",
    "copysign": "{1} < 0 ? -abs({0}) : abs({0})",
    "heaviside": "{0} == 0 ? {1} : {0} > 0",
    "ceil": "-floor(-{0})",
    "trunc": "sign({0}) * floor(abs({0}))",
    "rint": "rint({0}) - (mod({0}, 2) == 0.5)",  # NumPy rounds a half to the even side.
    "exp2": "2 ^ {0}",
    "expm1": "2 * exp({0} / 2) * sinh({0} / 2)",
    "log1p": "abs({0}) < 1 ? 2 * atanh({0} / (2 + {0})) : log(1 + {0})",
    "deg2rad": "{0} * (pi / 180)",
    "radians": "{0} * (pi / 180)",
    "rad2deg": "{0} * (180 / pi)",
    "degrees": "{0} * (180 / pi)",
    "arctan2": "atan2({0}, {1})",
    "minimum": "min({0}, {1})",
    "maximum": "max({0}, {1})",
    "clip": "min(max({0}, {1}), {2})",
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    "equal": "{0} == {1}",
    "not_equal": "{0} != {1}",
    "logical_and": "{0} && {1}",
    "bitwise_and": "{0} && {1}",
    "logical_or": "{0} || {1}",
    "bitwise_or": "{0} || {1}",
    "logical_not": "!{0}",
    "invert": "!{0}",
    **{name: f"{name}({{0}})" for name in ("sqrt", "exp", "log", "log2", "log10", "floor", "sign")},
    **{name: f"{name}({{0}})" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": f"a{name}({{0}})" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
CONDITIONS = ("less", "greater", "equal", "not_equal", "logical_", "bitwise_", "invert")


class UntraceableError(Exception):
    """An operation that cannot be traced. The message completes "because it ..."."""


def spelt(value: Any) -> str:
    if isinstance(value, Symbol):
        return value.name
    number = float(value)
    if math.isfinite(number):
        return f"({number!r})"
    return "(0 / 0)" if math.isnan(number) else f"({math.copysign(1, number)} / 0)"


def _plain(value: Any) -> Any:
    """Converts symbols to plain arrays, so that NumPy does not dispatch back to this module."""
    if isinstance(value, list | tuple):
        return type(value)(_plain(item) for item in value)
    return np.asarray(value) if isinstance(value, Symbol | Symbols) else value


def _marked(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_marked(item) for item in value)
    holds_symbols = isinstance(value, np.ndarray) and value.dtype == object
    return value.view(Symbols) if holds_symbols else value


def _holds_conditions(value: Any) -> bool:
    if isinstance(value, Symbols):
        return all(isinstance(entry, Symbol) and entry.is_condition for entry in value.flat)
    return not isinstance(value, Symbol) and np.asarray(value).dtype == bool


def _elementwise(formula: str, usual: Callable[..., Any], count: int) -> Any:
    is_condition = usual.__name__.startswith(CONDITIONS)

    def one(*operands: Any) -> Any:
        for operand in operands:
            if isinstance(operand, Symbol):
                name = f"v{len(operand.lines)}"
                operand.lines.append(f"{name} = {formula.format(*map(spelt, operands))}")
                return Symbol(name, operand.lines, is_condition)
        return float(usual(*operands))

    return np.frompyfunc(one, count, 1)


def _interpolate(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if period is not None:
        raise UntraceableError("calls numpy.interp with a period; use % on its first argument")
    pieces = zip(xp[:-1], xp[1:], np.diff(fp) / np.diff(xp), strict=True)
    y = fp[0] + sum(slope * (np.clip(x, low, high) - low) for low, high, slope in pieces)
    y = y if left is None else np.where(x < xp[0], left, y)
    return y if right is None else np.where(x > xp[-1], right, y)


def _without_nan(*_given: Any, **_named: Any) -> NoReturn:
    raise UntraceableError("calls numpy.nan_to_num; avoid the NaN with numpy.where or maximum")


def _clip(x: Any, low: Any = None, high: Any = None, **named: Any) -> Any:
    low, high = (
        named.get("a_min", named.get("min", low)),
        named.get("a_max", named.get("max", high)),
    )
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _choose(*operands: Any) -> Any:
    return _elementwise("{0} ? {1} : {2}", np.where, 3)(*_plain(operands))


FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _choose,
    np.clip: _clip,
    np.interp: _interpolate,
    np.nan_to_num: _without_nan,
}


class Traced:
    """The handlers that NumPy calls for a symbol, or for an array of symbols."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **named: Any) -> Any:
        target = named.pop("out", (None,))[0]
        kind = np.dtype(named.pop("dtype", None)).kind
        if ufunc is np.add and method == "__call__" and all(map(_holds_conditions, operands)):
            raise UntraceableError(
                "adds two conditions, which NumPy takes as `or`; write | or use astype(float)"
            )
        if kind not in "fO":
            raise UntraceableError(f"calls numpy.{ufunc.__name__} with a dtype other than float")
        if ufunc is np.matmul:
            result = ufunc(*_plain(operands))
        elif ufunc.__name__ in FORMULAS and method != "at" and named.pop("where", True) is True:
            traced = _elementwise(FORMULAS[ufunc.__name__], ufunc, ufunc.nin)
            result = getattr(traced, method)(*_plain(operands), **named)
        else:
            raise UntraceableError(f"calls numpy.{ufunc.__name__} in a way that equations lack")
        if not isinstance(target, np.ndarray):
            return _marked(result)
        target[...] = result
        return target

    def __array_function__(self, function: Any, _types: Any, given: Any, named: Any) -> Any:
        if function in FUNCTIONS:
            return _marked(FUNCTIONS[function](*given, **named))
        if function in (np.max, np.amax, np.min, np.amin):
            ufunc = np.maximum if function in (np.max, np.amax) else np.minimum
            return ufunc.reduce(*given, **{"axis": None, **named} if len(given) == 1 else named)
        try:
            return _marked(function(*_plain(given), **{k: _plain(v) for k, v in named.items()}))
        except (TypeError, UntraceableError) as error:
            raise UntraceableError(f"calls numpy.{function.__name__} on its arguments") from error


def _fixed(index: Any) -> Any:
    if any(isinstance(part, Traced) for part in (index if isinstance(index, tuple) else [index])):
        raise UntraceableError("picks entries by their values, as x[x < 0] does; use numpy.where")
    return index


class Symbols(Traced, np.ndarray[Any, Any]):
    def astype(self, dtype: Any, *_more: Any, **_named: Any) -> Any:
        kind = np.dtype(dtype).kind
        return self != 0 if kind == "b" else np.trunc(self) if kind in "iu" else +self

    def __getitem__(self, index: Any) -> Any:
        return super().__getitem__(_fixed(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(_fixed(index), value)


class Symbol(Traced, NDArrayOperatorsMixin):
    """A number that is known only when the plant runs. Each operation on it adds a line."""

    def __init__(self, name: str, lines: list[str], is_condition: bool = False) -> None:
        self.name, self.lines, self.is_condition = name, lines, is_condition

    def __getattr__(self, name: str) -> Any:
        # On a plain array of objects, numpy.sqrt calls each one's method of that name.
        if name not in FORMULAS:
            raise AttributeError(name)
        return functools.partial(getattr(np, name), self)

    def __bool__(self) -> NoReturn:
        raise UntraceableError(
            "decides by a value, as `if` and `max` do; use numpy.where or maximum"
        )

    def __float__(self) -> NoReturn:
        raise UntraceableError(
            "turns a value into a float, as the module math and an array of floats do; "
            "use NumPy's functions, and make new arrays with numpy.zeros_like(x) or column_stack"
        )


def symbols(stem: str, count: int, lines: list[str]) -> Symbols:
    return np.array([Symbol(f"{stem}{k}", lines) for k in range(count)], object).view(Symbols)


def call_with_symbols(function: Callable[..., Any], *arguments: Any) -> Any:
    """Calls the function. If it fails on symbols, InputError names the line at fault."""
    try:
        return function(*arguments)
    except Exception as error:
        hidden = isinstance(error.__cause__, UntraceableError)
        cause = error.__cause__ if hidden and not isinstance(error, UntraceableError) else error
        reason = cause if isinstance(cause, UntraceableError) else f"raised {error!r}"
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames if f.filename != __file__ and "/numpy/" not in f.filename]
        place = f" ({own[-1].filename}, line {own[-1].lineno}: {own[-1].line})" if own else ""
        raise InputError(f"the plant cannot be traced, because it {reason}{place}") from error


def formulas(values: Any, count: int, what: str) -> list[str]:
    flat = np.asarray(values, object).ravel()
    if len(flat) != count:
        raise InputError(f"the plant returned {len(flat)} {what} for one loop, but has {count}")
    return [spelt(value) for value in flat]
