"""A hunt's report: the findings, what was covered, and the closest passes."""

from collections.abc import Sequence
from contextlib import suppress

from hil.base.errors import InputError
from hil.base.quantities import describe
from hil.checks.cases.case import load_scenario
from hil.checks.cases.requirement import Requirement
from hil.checks.hunting.findings import Finding, HuntResult
from hil.checks.verdicts.failure_plot import plot_failure
from hil.checks.verdicts.plots import steps_table
from hil.records.run_folder import read_run
from hil.reports.page import Page
from hil.reports.wording import describe_values

_RANGES = (
    "vt_ml", "above_peep_cmh2o", "peep_cmh2o", "rate_per_min", "ti_s", "pause_s", "rise_s",
    "o2_percent", "max_pressure_cmh2o", "c_ml_cmh2o", "r_cmh2o_s_l",
)  # fmt: skip
_METHOD = (
    "Each run drew a lung, a mode, settings and a sequence of events, and was judged by the "
    "standing requirements. Each failure was shrunk, and then replayed on the lung rig. This "
    "report makes no claim of conformance to any standard."
)


def hunt_page(result: HuntResult, requirements: Sequence[Requirement]) -> Page:
    """A hunt that found nothing has no verdict on its front, since that is no proof."""
    simulated = "The circuit and the patient were models."
    simulated += " No piston or driver was tested, except in a replay." * (result.rig == "direct")
    page = Page(
        "Hunt for a failing case",
        subtitle=f"{result.controller or 'The simulated ventilator'}, with seed {result.seed}",
        simulated=simulated,
        passed=None if result.passed else False,
    )
    names = {each.id: each.name for each in requirements}
    page.paragraph(result.verdict)
    for number, finding in enumerate(result.findings, 1):
        title = names.get(finding.requirement, "The case runs to its end")
        _add_finding(page.heading(f"Finding {number}. {finding.requirement}: {title}"), finding)
    _add_coverage(page.heading("What was covered").paragraph(_METHOD), result)
    closest, judged = result.coverage.closest, result.coverage.judged
    page.heading("The closest passes").table(
        ["ID", "Requirement", "Runs that met it", "Least margin", "In run"],
        (
            [key, names[key], judged[key], *closest[key]]
            for key in sorted(closest, key=closest.__getitem__)
        ),
    )
    page.warnings(f"No run met {key}: {name}." for key, name in names.items() if key not in closest)
    return page.warnings(f"UNCONFIRMED: {line}" for line in result.unconfirmed)


def _add_finding(page: Page, finding: Finding) -> None:
    page.warnings([finding.reason])
    outcomes = finding.replay.requirements if finding.replay else []
    failed = next((each for each in outcomes if each.id == finding.requirement), None)
    if failed and finding.replay and finding.replay.folder:
        with suppress(InputError, IndexError):  # A controller that fails at once leaves no samples.
            figure = plot_failure(failed, read_run(finding.replay.folder))
            page.figure(figure, f"On the {finding.replay.name} rig. {failed.reason}")
    sketch = finding.sketch
    needed = {each.split()[-1] for each in finding.essentials}
    unusual = {name: value for name, value in sketch.settings.items() if name in needed}
    page.key_values(
        {
            "Scenario": finding.scenario and finding.scenario.name,
            "It fails on the lung rig too": finding.confirmed,
            "Runs with this cause": finding.runs,
            "Requirements that they failed": ", ".join(sorted(finding.requirements)),
            **describe_values({"size": sketch.size, "mode": sketch.settings["mode"], **unusual}),
        }
    )
    if finding.scenario and (steps := load_scenario(finding.scenario).steps):
        steps_table(page, steps, [step.at_s for step in steps])


def _add_coverage(page: Page, result: HuntResult) -> None:
    coverage = result.coverage
    hours, pairs = coverage.simulated_s / 3600, len(coverage.overlaps)
    page.tiles(
        [
            ("Runs", result.runs, ""),
            ("Simulated time", hours, "h"),
            ("Pairs of events that overlapped", pairs, ""),
        ]
    )
    page.table(["Size and mode at the start", "Runs"], sorted(coverage.modes.items()))
    events = sorted(coverage.events.items())
    page.table(["Event", "Runs"], ([describe(kind).label, count] for kind, count in events))
    sizes = sorted(coverage.ranges.items())
    page.table(
        ["Setting", *(size.capitalize() for size, _ in sizes)],
        (
            [describe(name).heading, *("{:g} to {:g}".format(*own[name]) for _, own in sizes)]
            for name in _RANGES
        ),
    )
