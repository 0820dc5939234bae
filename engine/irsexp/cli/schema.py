"""`irsexp schema`"""

from typing import Annotated, Literal

import typer


def command(
    output_format: Annotated[
        Literal["json", "markdown"],
        typer.Option("--format", case_sensitive=False, help="json is for editors, markdown for people."),
    ] = "json",
) -> None:
    """Print every key of a grid file.

    With the JSON schema, an editor can complete and check your keys. `irsexp init` writes it beside a new grid.

    Example:
      irsexp schema > irsexp.schema.json
    """
    from irsexp.grid.schema import schema_text
    from irsexp.irs.reference import reference_text

    print(schema_text() if output_format == "json" else reference_text(), end="")
