"""What `abcli.run` returns."""

from collections.abc import Mapping, Sequence
from typing import Any

from abcli.outputs.report import Report
from abcli.outputs.table import Table


class Results(dict[str, Table]):
    """Each table, under the name of its CSV file. A notebook shows the whole run."""

    _run: tuple[Mapping[str, Any], Mapping[str, Report], Sequence[str]] | None = None

    @classmethod
    def of(
        cls, spec: Mapping[str, Any], reports: Mapping[str, Report], warnings: Sequence[str]
    ) -> "Results":
        """Not the constructor, which libraries call as they would dict's."""
        results = cls(
            (key + suffix, table)
            for key, report in reports.items()
            for suffix, table in report.tables.items()
        )
        results._run = spec, reports, warnings
        return results

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds a plain dict, so that it does not depend on how charts are kept."""
        return dict, (dict(self),)

    def _repr_html_(self) -> str | None:
        from abcli.outputs.page import run_in_notebook

        return run_in_notebook(*self._run) if self._run else None
