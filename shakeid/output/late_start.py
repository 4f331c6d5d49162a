"""What the terminal and the page say of a filter that starts after its source."""

from shakeid.messages import Meta, Status


def late_start(meta: Meta, status: Status) -> str:
    """Empty once every filter is ready and has caught up."""
    lines = []
    for kind, found in status.filters.items() if not status.ended else ():
        waiting = f"{found.backlog / meta.source_rate:.0f} s of samples"
        if found.compiling is not None:
            lines.append(
                f"Preparing '{kind}', which is slow only on a model's first run: {found.compiling:.0f} s so far. "
                f"It will then catch up on {waiting}."
            )
        elif found.catching_up:
            lines.append(f"'{kind}' is ready, and is catching up: {waiting} to go.")
    return " ".join(lines)
