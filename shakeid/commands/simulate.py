from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from shakeid.commands._options import Json, RigArgument, Seed
from shakeid.output.console import print_json, progress_bar, say, show_progress_messages

FORMAT = 1


def simulate(
    rig_file: RigArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="The CSV file to write, or a folder for load tests.")
    ] = None,
    duration: Annotated[float | None, typer.Option(metavar="S", help="Simulate this many seconds.")] = None,
    truth: Annotated[bool, typer.Option("--truth", help="Add columns of the true states and parameters.")] = False,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Write a synthetic record: what the rig's own model would read on a simulated table."""
    from shakeid.output.export.records import check_free, write_record
    from shakeid.rig import load_rig
    from shakeid.rig.simulator.record import simulated_record

    show_progress_messages()
    rig = load_rig(rig_file)
    stem = f"{rig.source.path.stem}-simulated"
    values = {name: unknown.simulated for name, unknown in rig.spec.parameters.items()}
    rate = samples = None
    if rig.spec.tests:
        from shakeid.analysis.load_tests.simulate import simulate_tests

        if duration is not None or truth:
            raise InputError("Load tests have no duration and no states. Leave out --duration and --truth.")
        files = simulate_tests(rig, out or Path(stem), seed)
        summary = f"Wrote {len(files) - 1} tests and their rig. Next: shakeid identify {files[-1]}"
    else:
        files = [out or Path(f"{stem}.csv")]
        check_free(files[0])
        record = simulated_record(rig, seed=seed, duration=duration, finite=True)
        for note in record.notes:
            say(note)
        with progress_bar() as progress:
            write_record(record, files[0], truth, lambda done: progress("simulating", done, record.samples))
        rate, samples = record.rate, record.samples
        summary = f"Wrote {samples / rate:g} s at {rate:g} Hz. Next: shakeid identify {rig_file} {files[0]}"
    if json:
        paths = [str(file) for file in files]
        print_json({"format": FORMAT, "files": paths, "rate": rate, "samples": samples, "seed": seed, "truth": values})
    else:
        typer.echo(summary)
