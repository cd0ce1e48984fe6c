"""A command for each stage, and for `to_pyhf`, made from the function itself."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from hidx import plugins
from hidx.cli import options
from hidx.engine.definition import Definition
from hidx.errors import HidxError
from hidx.files import refuse_overwrite, write_text
from hidx.pipeline.schedulers import scheduling
from hidx.products.frames import summaries
from hidx.products.printing import print_table
from hidx.products.writing import check_target, saved_and_opened


def stage_command(name: str) -> click.Command:
    definition: Definition = plugins.load("stage", name).definition

    @click.option("--output", "-o", required=True, type=Path, help="The netCDF file to write.")
    @options.workers
    @options.scheduler
    @options.overwrite
    def run(
        output: Path, workers: int | None, scheduler: str | None, overwrite: bool, **given: Any
    ) -> None:
        inputs, settings = _arguments(definition, given)
        check_target(output, overwrite)
        if not overwrite:
            _refuse_input(output, inputs)
        product = definition.bind(inputs, settings).run()
        with scheduling(workers, scheduler):
            saved = saved_and_opened(product, output, overwrite=overwrite)
        for table in summaries(str(output), saved):
            print_table(table)
        print(f"Wrote {output}; see it with `hidx info`, `hidx plot` or `hidx export`.")

    return _command(name, definition, run)


def pyhf_command() -> click.Command:
    from hidx.stages.to_pyhf import to_pyhf

    definition: Definition = to_pyhf.arguments  # type: ignore[attr-defined]

    @click.option("--output", "-o", required=True, type=Path, help="The JSON file to write.")
    @options.overwrite
    def run(output: Path, overwrite: bool, **given: Any) -> None:
        if output.exists() and not overwrite:
            raise refuse_overwrite(output)
        workspace = definition.bind(*_arguments(definition, given)).evaluate()
        write_text(output, json.dumps(workspace, indent=1) + "\n")
        print(f"Wrote {output}; `pyhf cls {output}` tests the cross section that was given.")

    return _command("to_pyhf", definition, run)


def _arguments(
    definition: Definition, given: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The inputs, and those settings that were given."""
    inputs = {key: given.pop(key.lower()) for key in definition.inputs}
    settings: dict[str, Any] = {}
    for key, entry in given.items():
        if isinstance(entry, bool):
            settings[key] = entry
        elif entry:
            settings[key] = options.setting(entry)
    return inputs, settings


def _refuse_input(output: Path, inputs: dict[str, Any]) -> None:
    listed = ([entry] if isinstance(entry, str) else entry or () for entry in inputs.values())
    if output.resolve() in [Path(name).resolve() for names in listed for name in names]:
        raise HidxError(f"{output}: it is an input too; choose another name, or allow --overwrite")


def _command(name: str, definition: Definition, run: Callable[..., None]) -> click.Command:
    """`run`, with an argument for each input and an option for each setting."""
    required = [key for key in definition.inputs if key not in definition.optional]
    parameters: list[click.Parameter] = [
        click.Argument([key], nargs=-1 if spec.many else 1, required=True)
        if key in required
        else click.Option([f"--{key}"], multiple=spec.many, help=definition.descriptions.get(key))
        for key, spec in definition.inputs.items()
    ]
    for key, field in definition.model.model_fields.items():
        shown = (
            ",".join(map(str, field.default)) if isinstance(field.default, tuple) else field.default
        )
        default = "" if field.is_required() or shown is None else f" [default: {shown}]"
        flag, text = f"--{key.replace('_', '-')}", definition.descriptions.get(key, "") + default
        if field.annotation is bool:
            names = [key, f"{flag}/--no{flag[1:]}"]
            parameters.append(click.Option(names, default=None, help=text))
        else:
            parameters.append(
                click.Option(
                    [key, flag],
                    multiple=True,
                    required=field.is_required(),
                    metavar="VALUE",
                    help=text,
                )
            )
    inputs = [f"{key.upper()}: {definition.descriptions.get(key, '')}" for key in required]
    return click.command(
        name,
        params=parameters,
        help="\n\n".join([definition.help, *inputs]),
        # --F-DM, --f-dm and --F_DM are one option.
        context_settings={"token_normalize_func": lambda token: token.lower().replace("_", "-")},
    )(run)
