"""Timelines of things that happen to a running rig, with what is expected to follow."""

from hil.checks.scenarios.playing import Player, run_scenario
from hil.checks.scenarios.schema import Scenario, load_scenario, scenario_from_table

__all__ = ["Player", "Scenario", "load_scenario", "run_scenario", "scenario_from_table"]
