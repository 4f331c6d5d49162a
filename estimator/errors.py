"""The error that a user can cure."""

Place = tuple[str | int, ...]


class ModelError(ValueError):
    """A model or setting that cannot work. `place` is the path of keys to it in the rig file, where known."""

    def __init__(self, message: str, place: Place = ()) -> None:
        super().__init__(message)
        self.place = place
