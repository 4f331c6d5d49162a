from typing import Annotated

import typer

from shakeid.commands import _live as live
from shakeid.commands._options import Json, RigArgument, Seed


def acquire(
    rig_file: RigArgument,
    more: live.MoreFiles = None,
    link: Annotated[str, typer.Option(metavar="ADDRESS", help="Where 'shakeid estimate' listens.")] = live.LINK,
    replay: live.Replay = None,
    speed: live.Speed = 1.0,
    duration: live.Duration = None,
    record: live.Record = None,
    no_record: live.NoRecord = False,
    keys: live.Keys = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Acquire and record a rig's readings, and send them to 'shakeid estimate', on this host or another."""
    from daq.link.keys import read_keys
    from daq.link.sockets import Endpoint
    from shakeid.live import session
    from shakeid.live.plan import Plan

    rig = session.live_rig(rig_file)
    acquiring = session.acquiring(rig, replay, more, speed, duration, record, no_record)
    endpoint = Endpoint.parse(link, read_keys(keys, "acquire") if keys else None)
    session.supply(Plan(rig, endpoint, acquiring, None, seed), json)
