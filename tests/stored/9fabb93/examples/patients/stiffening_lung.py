"""A patient of your own: a lung that stiffens as it fills, behind a tracheal tube."""

from dataclasses import dataclass

from hil.analysis import summarise
from hil.patients import SimplePatient, simulate


@dataclass
class StiffeningLung(SimplePatient):
    c_ml_cmh2o: float = 50.0
    stiffening_ml: float = 1000.0

    def pressure_cmh2o(self, volume_ml: float, flow_ml_s: float) -> float:
        recoil = volume_ml / self.c_ml_cmh2o * (1 + (volume_ml / self.stiffening_ml) ** 2)
        flow_l_s = flow_ml_s / 1000
        return recoil + (5 + 6 * abs(flow_l_s)) * flow_l_s


if __name__ == "__main__":
    for cpap in (0, 10):
        recording = simulate(StiffeningLung(), {"effort.peak_cmh2o": 12}, cpap_cmh2o=cpap)
        print(f"Simulated, CPAP {cpap}: {summarise(recording)['breaths']['vt_ml']:.0f} mL")
