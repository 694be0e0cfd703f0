"""What a user asks to keep of a file, beside its pairs of nodes."""

from numbers import Integral
from typing import Any, NamedTuple

from eqgen.errors import EqgenError

# A column's position, the name of a column or an attribute, or True for the format's own.
Field = int | str | bool | None


class Keep(NamedTuple):
    kind: Field = None
    weight: Field = None
    directed: bool = False
    cliques: bool = False

    @property
    def is_plain(self) -> bool:
        return self.kind is None and self.weight is None and not self.directed

    def only_cliques(self, what: str) -> None:
        if not self.is_plain:
            raise EqgenError(
                f"{what} is read as cliques, which have no kinds, weights or directions. Leave out "
                "kind, weight and directed, and give Start a file for each kind."
            )

    def only_its_own(self, what: str, form: str, has_kinds: bool = False) -> None:
        """For a format that has neither columns nor named attributes."""
        if self.kind is not None and not has_kinds:
            raise EqgenError(f"{what} is {form}, which has no kinds of edge. Leave kind out.")
        for option in ("kind", "weight"):
            if (given := getattr(self, option)) not in (None, option) and given is not True:
                own = offer(**{option: True})
                raise EqgenError(f"{what} is {form}, which has no column {given!r}. Pass {own}.")


def checked_keep(kind: Any, weight: Any, directed: Any, cliques: Any) -> Keep:
    for option, given in (("directed", directed), ("cliques", cliques)):
        if given not in (True, False):
            raise EqgenError(f"{option} must be True or False, not {given!r}.")
    return Keep(_field("kind", kind), _field("weight", weight), bool(directed), bool(cliques))


def _field(option: str, given: Any) -> Field:
    if given is None or isinstance(given, bool):
        return given or None
    if isinstance(given, Integral) and int(given) >= 0:
        return int(given)
    if isinstance(given, str) and given.strip():
        return " ".join(given.split())
    raise EqgenError(
        f"Give {option} as a column's position from 0, the name of a column or an attribute, or "
        f"True, not {given!r}."
    )


def offer(**options: Any) -> str:
    """Options as they are written in Python and on the command line."""

    def flag(name: str, value: Any) -> str:
        text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
        option = "--edge-kind" if name == "kind" else f"--{name}"
        return option + f" {repr(text) if ' ' in text else text}" * (value is not True)

    python = ", ".join(f"{name}={value!r}" for name, value in options.items())
    return f"{python} ({' '.join(flag(*pair) for pair in options.items())})"
