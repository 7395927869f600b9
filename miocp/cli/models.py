"""List the installed models."""

import argparse
import inspect

from miocp.errors import ModelError
from miocp.plugins import list_models, model_factory


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A package adds models through the entry-point group miocp.models."


def run(_: argparse.Namespace) -> int:
    names = list_models()
    for name in names:
        try:
            description = (inspect.getdoc(model_factory(name)) or "").partition("\n")[0]
        except ModelError as error:
            description = str(error)
        print(f"{name:<{max(map(len, names))}}  {description}")
    return 0
