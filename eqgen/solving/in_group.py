"""One group's part of a result."""

from dataclasses import dataclass
from typing import Any

from eqgen.errors import unknown
from eqgen.shares import Shares, share_name
from eqgen.solving.peaks import Peak
from eqgen.solving.result import Result
from eqgen.systems.system import closed_of


@dataclass(frozen=True, eq=False, repr=False)
class GroupResult:
    """What `Result.group` returns. All shares are of the group's own nodes."""

    _result: Result
    name: str

    def __post_init__(self) -> None:
        process = closed_of(self._result.system).process
        if self.name not in process.slots.groups:
            raise unknown("group", self.name, process.slots.groups, process.name)

    def _within(self, shares: Shares[Any]) -> Shares[Any]:
        return Shares((s, shares[f"{s}[{self.name}]"]) for s in self._result.system.model.states)

    @property
    def final(self) -> Shares[Any]:
        return self._within(self._result.final)

    @property
    def times(self) -> Any:
        return self._result.times

    @property
    def trajectory(self) -> Shares[Any]:
        return self._within(self._result.trajectory)

    def flow(self, old: str, new: str) -> Any:
        closed_of(self._result.system).process.change(old, new)
        return self._result.flow(f"{old}[{self.name}]", f"{new}[{self.name}]")

    def peak(self, share: str) -> Peak:
        return self._result.peak(f"{share_name(share, [*self.final])}[{self.name}]")

    def __repr__(self) -> str:
        width = max(map(len, self.final))
        lines = (f"  {s:{width}}  {round(float(x), 5) + 0:.5f}" for s, x in self.final.items())
        return "\n".join([f"{closed_of(self._result.system).title}, within {self.name}", *lines])
