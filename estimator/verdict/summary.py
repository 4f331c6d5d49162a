"""The verdict in one sentence: what can be trusted, and how far."""

from collections.abc import Iterable, Sequence

from estimator.estimates import Z95, Demands, Estimate, Grade, Mode, Peak

VAGUE = 1.0  # an interval of this share either way bounds nothing


def summary(grade: Grade, modes: Sequence[Mode], parameters: Iterable[Estimate], demands: Demands | None) -> str:
    """Each figure is the widest 95 % interval of its kind. `parameters` leave out those of damping."""
    drifts: Sequence[Peak] = [drift for drift in demands.drift if drift.time is not None] if demands else []
    drift = [max(each.sd for each in drifts) / max(each.peak for each in drifts)] if drifts else []
    if grade == "learning":
        return ""
    if grade == "unusable":
        usable = (
            f", but if the sensors are wired as the rig says, the peak drifts hold {_within(drift[0])}" if drift else ""
        )
        return f"No parameter, mode or change of this fit can be used{usable}."
    shown = [mode for mode in modes if not mode.predicted] or modes
    kind = "predicted " if shown and shown[0].predicted else "measured " if len(shown) < len(modes) else ""
    shares = {
        f"the {kind}frequencies": [mode.frequency_sd / mode.frequency for mode in shown],
        "the first damping ratio": [mode.damping_sd / mode.damping for mode in shown[:1] if mode.damping > 0],
        "the parameters": [each.sd / abs(each.mean) for each in parameters if each.informed and each.mean],
        "the peak drifts": drift,
    }
    told = [f"{name} {_within(max(own))}" for name, own in shares.items() if own]
    if not told:
        return ""
    return f"With 95 % confidence, trust {', '.join(told[:-1])}{' and ' * (len(told) > 1)}{told[-1]}."


def _within(sd: float) -> str:
    percent = float(f"{100 * Z95 * sd:.{1 + (Z95 * sd >= 0.1)}g}")
    return f"to {percent:g} %" if Z95 * sd < VAGUE else "only as an order of magnitude"
