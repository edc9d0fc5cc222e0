"""`symneuro reproduce`."""

import json
from typing import Any

import click

from symneuro.cli.options import json_option
from symneuro.cli.output import print_blocks, print_json, table, tell
from symneuro.cli.recordings import _SIGNALS, _TABLES, Command, Recording
from symneuro.errors import SymneuroError, unknown

_FORMAT_VERSION = 1


def _reading_options(command: Command) -> Command:
    for option in reversed((_SIGNALS | _TABLES).values()):
        command = option(command)
    return command


@click.command()
@click.argument("study", required=False)
@click.option("-o", "--output", "folder", metavar="FOLDER", help="Save the figures and the claims there.")
@click.option("--list", "only_list", is_flag=True, help="Name the studies, and run none.")
@json_option
@click.option("--record", metavar="FILE", help="Your recording, for a study that needs one.")
@_reading_options
def reproduce(
    study: str | None, folder: str | None, only_list: bool, as_json: bool, record: str | None, **options: Any
) -> None:
    """Run published experiments again, and compare the numbers.

    STUDY is a name, or the start of several. Without it, all are run. A claim that does not agree is a
    finding and no failure, so the exit status stays 0. The options after --record say how to read it.

    \b
    Examples:
      symneuro reproduce --list
      symneuro reproduce aguirre -o figures
      symneuro reproduce rosenblum_2019_heart --record rest.csv --rate 100
    """
    from symneuro import studies
    from symneuro.files import write_text
    from symneuro.studies._running import made_folder, record_wanted, study_names

    known = study_names()
    chosen = [study] if study in known else [name for name in known if name.startswith(study or "")]
    if not chosen:
        raise unknown("study", study, known)
    if only_list:
        titles = {name: title for name, title in studies.titles().items() if name in chosen}
        if as_json:
            print_json({"studies": titles})
        else:
            print_blocks(table(["study", "title"], titles.items()))
        return
    reading = {name: value for name, value in options.items() if value is not None}
    wanted = {name: message for name in chosen if (message := record_wanted(name))}
    if record is None and reading:
        option = next(iter(reading)).replace("_", "-")
        raise SymneuroError(f"--{option} says how to read a record. Give one with --record, or leave it out.")
    if record is not None and not wanted:
        raise SymneuroError(f"No study of {', '.join(chosen)} takes a record. Leave out --record.")
    skipped = wanted if record is None else {}
    if len(skipped) == len(chosen):
        raise SymneuroError(" ".join(skipped.values()))
    # A mistake in the record shows at once, and not after all the other studies.
    chosen = sorted((name for name in chosen if name not in skipped), key=lambda name: name not in wanted)
    signals = None if record is None else Recording(record, reading).signals(["missing"])
    place = None if folder is None else made_folder(folder)
    claims = []
    for name in chosen:
        tell(f"Running {name}")
        found = studies.reproduce(name, record=signals if name in wanted else None)
        claims += found.to_records()
        if place:
            stored = {"format_version": _FORMAT_VERSION, "claims": found.to_records()}
            write_text(place / f"{name}.json", json.dumps(stored, indent=2, allow_nan=False) + "\n")
            for path in [place / f"{name}.json", *found.save_pictures(place)]:
                tell(f"Wrote {path}")
        if not as_json:
            print_blocks(repr(found) + "\n" * (name != chosen[-1]))
    for name, message in skipped.items():
        tell(f"Skipped {name}. {message}")
    if as_json:
        print_json({"claims": claims, "skipped": list(skipped)})
