"""Packages that only some features need."""

import importlib
from types import ModuleType


def needed(module: str, purpose: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        if error.name != package:
            raise
        advice = f"pip install {package}, or install deepcgs[{extra}]"
        raise ModuleNotFoundError(f"{purpose} needs {package}: {advice}", name=package) from None
