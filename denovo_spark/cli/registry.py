"""The jobs: the modules of `denovo_spark.cli.commands`."""

import importlib
import pkgutil
from types import ModuleType

from denovo_spark.cli import commands
from denovo_spark.errors import UserError, suggest


def job_names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))


def load_job(name: str) -> ModuleType:
    if name not in job_names():
        raise UserError(f"there is no job '{name}'; {suggest(name, job_names())}")
    return importlib.import_module(f"{commands.__name__}.{name}")
