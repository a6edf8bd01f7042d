"""The report of `hil check ventilator` has the plots of the checks that it includes."""

from collections.abc import Sequence

from hil.base.settings import Table
from hil.checks.measures import accuracy, trigger
from hil.checks.verdicts.result import CaseResult
from hil.reports.page import Page
from hil.rigs.rig import Rig


def illustrate(page: Page, cases: Sequence[CaseResult], profile: Table, rig: Rig) -> None:
    for name, plots in (("accuracy", accuracy.illustrate), ("trigger", trigger.illustrate)):
        if own := [case for case in cases if case.check == name]:
            plots(page.heading(name.capitalize()), own, profile[name], rig)
