import inspect
from typing import Any

from shakeid.commands.run import run


def demo(**options: Any) -> None:
    """Shake a simulated frame, damage it partway, and watch the estimates follow. The same as: shakeid run demo"""
    run("demo", **options)


# Typer reads a command's options from its signature, and these are `run`'s without the rig.
demo.__signature__ = inspect.Signature(list(inspect.signature(run).parameters.values())[1:])  # type: ignore[attr-defined]
demo.__annotations__ = run.__annotations__
