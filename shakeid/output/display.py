"""How a result shows itself in a notebook, without depending on the code that draws it."""

from functools import singledispatch


@singledispatch
def html_of(result: object) -> str:
    """`shakeid.output.notebook` registers each kind of result, and the library imports it."""
    raise NotImplementedError  # IPython then shows the plain repr
