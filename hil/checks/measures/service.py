"""The service test's hooks. Its measures are those of `accuracy` and `answers`."""

from hil.checks.measures.accuracy import prepare
from hil.checks.results.certificate import certificate as report_page

__all__ = ["prepare", "report_page"]
