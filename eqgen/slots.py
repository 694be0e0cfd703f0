"""Where a neighbour is counted: by its state, and by the kind of the edge as seen from here."""

from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Slots:
    """They are numbered kind by kind. With one kind of edge, a slot's number is its state's."""

    states: tuple[str, ...]
    kinds: tuple[str, ...] = ("",)  # a model that declares none has one without a name
    reverse: tuple[int, ...] = (0,)  # each kind as the other end sees it
    groups: tuple[str, ...] = ()  # of nodes
    # The equations split a declared kind by weight, and count some kinds in one degree: a layer.
    # For each kind: the one that it was declared as, its weight, and its layer. Layers rise.
    declared: tuple[int, ...] = (0,)
    weights: tuple[float, ...] = (1.0,)
    layers: tuple[int, ...] = (0,)
    poisson_layer: int | None = None  # the one in which all Poisson kinds are counted
    in_cliques: bool = False  # whether counts are of a clique's members, and degrees of cliques
    origin: "Slots | None" = None  # as declared, if these are split
    has_turnover: bool = False  # whether nodes are born or die

    def __len__(self) -> int:
        return len(self.states) * len(self.kinds)

    def of(self, state: int, kind: int) -> int:
        return kind * len(self.states) + state

    def state(self, slot: int) -> int:
        return slot % len(self.states)

    def kind(self, slot: int) -> int:
        return slot // len(self.states)

    def layer(self, slot: int) -> int:
        return self.layers[self.kind(slot)]

    def back(self, state: int, slot: int) -> int:
        """The slot of a node in this state, as its neighbour in `slot` sees it."""
        return self.of(state, self.reverse[self.kind(slot)])

    def in_state(self, state: int) -> range:
        return range(state, len(self), len(self.states))

    def declared_slot(self, slot: int) -> int:
        return self.of(self.state(slot), self.declared[self.kind(slot)])

    @cached_property
    def by_layer(self) -> tuple[tuple[int, ...], ...]:
        slots = range(len(self))
        return tuple(tuple(c for c in slots if self.layer(c) == l) for l in sorted({*self.layers}))

    @property
    def widths(self) -> tuple[int, ...]:
        """The number of slots in each layer."""
        return tuple(map(len, self.by_layer))

    @property
    def has_kinds(self) -> bool:
        return len(self.kinds) > 1

    @property
    def is_plain(self) -> bool:
        return not self.has_kinds and not self.groups

    def mark(self, slot: int) -> int:
        """The slot's place among the `labels`."""
        return slot + len(self.states) * self.has_kinds

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Of the states, and then of the slots if those are others."""
        slots = (f"{state}_{kind}" for kind in self.kinds for state in self.states)
        return (*self.states, *slots) if self.has_kinds else self.states

    def label(self, slot: int) -> str:
        return self.labels[self.mark(slot)]
