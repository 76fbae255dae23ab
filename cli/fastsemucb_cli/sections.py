"""Help in sections: a command's flags by what they concern, and the main commands first."""

from collections.abc import Callable
from typing import Any

import click

from fastsemucb.frontend import Section


class _Flag(click.Option):
    def __init__(self, *names: Any, section: Section, **form: Any) -> None:
        super().__init__(*names, **form)
        self.section = section


def option(section: Section, *names: str, **form: Any) -> Callable[[Any], Any]:
    """Declare a flag that the help lists in this section."""
    return click.option(*names, cls=_Flag, section=section, **form)


class Command(click.Command):
    """A command whose flags are listed in sections."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows: dict[Section, list[tuple[str, str]]] = {section: [] for section in Section}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (row := param.get_help_record(ctx)):
                usual = Section.OUTPUT if param is self.get_help_option(ctx) else Section.OWN
                rows[param.section if isinstance(param, _Flag) else usual].append(row)
        for section in filter(rows.get, Section):
            with formatter.section(section.value):
                formatter.write_dl(rows[section], col_max=24)


class Group(click.Group):
    """Commands under titles, in the order given."""

    def __init__(self, *, sections: dict[str, list[click.Command]], **form: Any) -> None:
        super().__init__(commands=[x for part in sections.values() for x in part], **form)
        self._sections = sections

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in self._sections.items():
            with formatter.section(title):
                formatter.write_dl([(f"{x.name:7}", x.get_short_help_str(80)) for x in commands])
