"""The example controller with a flaw put in, for the device team's tutorial."""

import runpy
from pathlib import Path

Ventilator = runpy.run_path(str(Path(__file__).with_name("ventilator.py")))["Ventilator"]


class EveryFifthBreath(Ventilator):
    """Every fifth breath is 60 % too large. The median breath is still right."""

    def step(self, now):
        if self.breaths % 5 == 4:
            now = now._replace(set_vt_ml=1.6 * now.set_vt_ml)
        return super().step(now)


class RareFlaw(Ventilator):
    """PEEP falls short, but only when PEEP and oxygen are both set high."""

    def step(self, now):
        if now.set_peep_cmh2o > 15 and now.set_o2_percent > 60:
            now = now._replace(set_peep_cmh2o=10.0)
        return super().step(now)
