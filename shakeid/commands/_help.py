"""Each command's `--help`. Typer's own shows Python's types, such as `<list[Path]>` and `<bool>`."""

from typing import Any

from typer.core import TyperArgument, TyperCommand


class PlainCommand(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if isinstance(each, TyperArgument) and not each.hidden]
        return [*map(_label, arguments), "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for each in self.get_params(ctx):
            title = "Arguments" if isinstance(each, TyperArgument) else getattr(each, "rich_help_panel", None)
            if not getattr(each, "hidden", False):
                sections.setdefault(title or "Options", []).append((_label(each), _description(each)))
        self.format_usage(ctx, formatter)
        self.format_help_text(ctx, formatter)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def _label(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if isinstance(parameter, TyperArgument):
        return value if parameter.default is None or parameter.required else f"[{value}]"
    flags = " or ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {value}"


def _description(parameter: Any) -> str:
    text, default = parameter.help or "", parameter.default
    if parameter.envvar:
        return f"{text} The default is the environment's {parameter.envvar}."
    if isinstance(default, bool) or not isinstance(default, int | float | str):
        return text
    return f"{text} The default is {format(default, 'g' if isinstance(default, float) else '')}."
