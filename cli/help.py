"""How a verb's help names its arguments: as ``FILE...``, where typer would write ``{FILE}...`` and ``FILE <str>``."""

from typing import Any

from typer.core import TyperArgument, TyperCommand


class Verb(TyperCommand):
    """A command whose help shows each argument by its name alone."""

    def _arguments(self) -> dict[str, Any]:
        """The help of each argument, by its name: ``FILE``, ``FILE...`` for several, ``[FILE]`` if it is optional."""
        arguments = {}
        for argument in self.params:
            if isinstance(argument, TyperArgument):
                name = str(argument.metavar)
                if argument.nargs != 1 and "..." not in name:
                    name += "..."
                arguments[name if argument.required else f"[{name}]"] = argument.help
        return arguments

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """What follows the verb in the usage line."""
        return ["[OPTIONS]", *self._arguments()]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the lists of arguments and of options."""
        options = [one.get_help_record(ctx) for one in self.get_params(ctx) if not isinstance(one, TyperArgument)]
        for title, records in (("Arguments", self._arguments().items()), ("Options", options)):
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
