"""The layout of a command's help: its options by topic, each with a placeholder that says what it takes."""

from typing import Any

from typer.core import TyperCommand


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [piece.strip("{}") for piece in super().collect_usage_pieces(ctx)]  # Typer braces what is required

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        self.format_help_text(ctx, formatter)
        with formatter.section("Examples"):
            for line in (self.epilog or "").splitlines():
                formatter.write(f"  backtester {line}\n")
        topics: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            topic, row = _described(parameter)
            topics.setdefault(topic, []).append(row)
        for topic, rows in topics.items():
            with formatter.section(topic):
                formatter.write_dl(rows)


def _described(parameter: Any) -> tuple[str, tuple[str, str]]:
    text, default = parameter.help or "", parameter.default
    if default and not getattr(parameter, "is_flag", False) and not parameter.required:
        text += f" By default {default}."
    if parameter.param_type_name == "argument":
        return "Arguments", (parameter.metavar, text)
    flags, panel = " / ".join((*parameter.opts, *parameter.secondary_opts)), getattr(parameter, "rich_help_panel", None)
    return panel if isinstance(panel, str) else "Options", (f"{flags} {parameter.metavar or ''}".strip(), text)
