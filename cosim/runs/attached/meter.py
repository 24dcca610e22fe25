"""A meter in the user's own TraCI loop."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from types import TracebackType
from typing import TYPE_CHECKING

import numpy as np

from cosim.coupling.meter.tally import Tally
from cosim.display import ShownAsHtml
from cosim.errors import InputError
from cosim.files.spelling import nearest
from cosim.runs.attached.measuring import Measuring
from cosim.samples import Ints

if TYPE_CHECKING:
    from cosim.store.run import Run

Names = str | Iterable[str] | None


class Meter(ShownAsHtml):
    """Measures every step of a simulation that your program steps. Get one from `cosim.attach`."""

    def __init__(self, measuring: Measuring) -> None:
        self._measuring = measuring
        self._lanes_of_edge: dict[str, list[bytes]] = {}
        self._run: Run | None = None

    def __enter__(self) -> Meter:
        return self

    def __exit__(self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None) -> None:
        if kind is None:
            self.close()
        else:
            self._measuring.close()

    def rate(self, quantity: str, *, edges: Names = None, lanes: Names = None, vehicles: Names = None) -> float:
        """Grams a second in the last step, or Wh/s for ``"electricity"``.

        Args:
            quantity: A column of a run's tables without its unit, such as ``"NOx"``, ``"PM10"`` or ``"brake_PM10"``.
            edges: Only on these; else on the whole network. Or give ``lanes``, or ``vehicles``.
        """
        return self._working_tally().rate(quantity, *self._chosen(edges, lanes, vehicles))

    def total(self, quantity: str, *, edges: Names = None, lanes: Names = None, vehicles: Names = None) -> float:
        """Grams, or Wh, since the meter was attached. The arguments are those of `rate`."""
        return self._working_tally().total(quantity, *self._chosen(edges, lanes, vehicles))

    def close(self) -> None:
        """Stop measuring and finish the folder. The simulation goes on."""
        self._measuring.close()
        if self._measuring.failure:
            raise self._measuring.failure

    @property
    def run(self) -> Run | None:
        """The stored run, once the meter is closed. None for a meter without a folder."""
        from cosim.store.run import open_run  # brings pandas, which a training loop is spared

        if (keeper := self._measuring.keeper) is None:
            return None
        if self._measuring.is_open:
            raise InputError(f"The meter is still measuring into {keeper.folder}. Close it, or the connection, first.")
        if self._measuring.failure and not (keeper.folder / "summary.json").exists():
            raise self._measuring.failure
        self._run = self._run or open_run(keeper.folder)
        return self._run

    def _working_tally(self) -> Tally:
        if self._measuring.failure:
            raise self._measuring.failure
        return self._measuring.tally

    def _chosen(self, edges: Names, lanes: Names, vehicles: Names) -> tuple[set[bytes] | None, Ints | None]:
        given = [
            [names] if isinstance(names, str) else list(names)
            for names in (edges, lanes, vehicles)
            if names is not None
        ]
        if len(given) > 1:
            raise InputError("Give one of edges, lanes and vehicles.")
        if not given:
            return None, None
        if vehicles is not None:
            known = self._measuring.numbers
            return None, np.array([number for name in set(given[0]) for number in known.get(name, ())], dtype=np.intp)
        if lanes is not None and self._measuring.mesoscopic:
            raise InputError("Mesoscopic vehicles have no lanes. Give edges.")
        kind, present = ("edge", self._lanes_by_edge()) if lanes is None else ("lane", self._measuring.lanes)
        if unknown := [name for name in given[0] if name not in present]:
            raise InputError(f"The network has no {kind} {unknown[0]!r}. {nearest(str(unknown[0]), present)}")
        if lanes is not None:
            return set(map(str.encode, given[0])), None
        return {lane for edge in given[0] for lane in self._lanes_of_edge[edge]}, None

    def _lanes_by_edge(self) -> Collection[str]:
        for lane in () if self._lanes_of_edge else self._measuring.lanes:
            edge = lane.rpartition("_")[0]
            self._lanes_of_edge.setdefault(edge, [f"{edge}_".encode()]).append(lane.encode())
        return self._lanes_of_edge
