"""The options that commands in several modules share."""

from typing import Annotated

from typer import Option

Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Set a dotted key of the case. Repeatable."),
]
Threads = Annotated[
    int | None, Option(min=1, max=256, help="Threads to use. Default: the cores, up to 8.")
]
