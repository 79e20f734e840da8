"""How long work tells whoever is watching."""


class Progress:
    """Tells nobody. The command line draws bars instead."""

    def stage(self, name: str, steps: int | None = None) -> None:
        """A new stage begins, with this many steps if that is known."""

    def advance(self, steps: int = 1) -> None:
        """Steps of the stage are done."""

    def status(self, text: str) -> None:
        """The latest news of the stage."""
