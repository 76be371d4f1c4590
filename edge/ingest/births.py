"""What Sparkplug births have told us. Data messages cannot be read without it, so it outlives restarts."""

# By the topic that the data comes on: each metric's name, alias and datatype.
Catalogue = dict[str, list[tuple[str, int | None, int]]]


class Births:
    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.unsaved = False
