"""How results reach a notebook.

Results are defined far below the code that words and draws them. `notebook` is the one call that goes up the layers,
and only a user's request to see a result makes it.
"""

from __future__ import annotations

import sys
from collections import deque
from importlib import import_module
from typing import Any, Literal

SummaryKind = Literal["air", "annual", "exposure", "validation"]
_MOST_SUMMARIES = 100
_shown_ids: deque[int] = deque()


def notebook() -> Any:
    """The module `cosim.api.notebook`."""
    return import_module("cosim.api.notebook")


class ShownAsHtml:
    """A result that a notebook shows as a short summary."""

    def _repr_html_(self) -> str:
        return str(notebook().result_html(self))


def shown_as(kind: SummaryKind, summary: dict[str, Any]) -> dict[str, Any]:
    """The same dict, which IPython, if it is running, now shows as HTML.

    A subclass of dict could show itself, but serialisers such as YAML's would refuse it.
    """
    if not (shell := (ipython := sys.modules.get("IPython")) and ipython.get_ipython()):
        return summary
    printers = shell.display_formatter.formatters["text/html"].singleton_printers
    # The function keeps the dict alive, so that no other object gets its id.
    printers[id(summary)] = lambda _: notebook().summary_html(kind, summary)
    _shown_ids.append(id(summary))
    if len(_shown_ids) > _MOST_SUMMARIES:
        printers.pop(_shown_ids.popleft(), None)
    return summary
