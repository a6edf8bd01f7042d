"""Do a hunt's steered draws fail more often than its random ones?

make -C examples/controllers/c && python benchmarks/steering.py

One round of random runs on the sound example gives the margins to steer by. A controller with all
the rare faults is then given 100 steered draws and 100 random ones.
"""

import runpy
from dataclasses import replace
from pathlib import Path

import hil
from hil.checks.hunting.drawing import draw_sketch
from hil.checks.hunting.draws import Draws
from hil.checks.hunting.hunt import ROUND, load_hunt_profile
from hil.checks.hunting.playing import HuntSetup, try_sketch
from hil.checks.hunting.steering import Steering
from hil.checks.procedures.standing import standing_requirements
from hil.simulation.controllers.sources import source_of

DRAWS = 100
FAULTY = runpy.run_path(str(Path(__file__).with_name("faulty_ventilators.py")))
RARE = [each for each in FAULTY["FAULTS"].values() if issubclass(each, FAULTY["Rare"])]


class EveryRareFault(FAULTY["DialIsLostDuringAnAlarm"]):
    def reads(self, now):
        return {k: v for fault in RARE for k, v in (fault.reads(self, now) or {}).items()}

    def gives(self, now, outputs):
        return {k: v for fault in RARE for k, v in (fault.gives(self, now, outputs) or {}).items()}


def main() -> None:
    profile, steering = load_hunt_profile(None, {}), Steering()
    library = source_of(FAULTY["EXAMPLE"].with_name("c") / "ventilator.so", independent=True)
    sound = HuntSetup(hil.load_rig("direct"), library, profile, tuple(standing_requirements()))
    for number in range(1, ROUND + 1):
        draws = Draws(f"0 {number}")
        if not (found := try_sketch(sound, draw_sketch(draws, profile)))["unmet"]:
            steering.tell(number, draws.taken, min(found["margins"].values()))
    faulty = replace(sound, controller=source_of(EveryRareFault, independent=True))
    for label, given in (("Steered", steering.propose(DRAWS, 0)), ("Random", [None] * DRAWS)):
        sketches = (draw_sketch(Draws(f"x {n}", each), profile) for n, each in enumerate(given))
        failed = sum(bool(try_sketch(faulty, each)["unmet"]) for each in sketches)
        print(f"SIMULATED. {label} draws: {failed} of {DRAWS} failed.")


if __name__ == "__main__":
    main()
