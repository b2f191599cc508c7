"""Test your own controller over a channel with delay and loss.

On the command line: cosim run --controller examples/own_controller.py:Integral
"""

import numpy as np

import cosim


class Integral:
    """Each inverter integrates its own voltage error."""

    def __init__(self, case: cosim.Case) -> None:
        self.vod = case.microgrid.indices("vod")
        self.setpoints = case.microgrid.vset
        self.gain = 80.0 * case.simulation.step

    def step(self, time: float, x: np.ndarray, reference: np.ndarray) -> np.ndarray:
        self.setpoints += self.gain * (reference - x[self.vod])
        return self.setpoints


if __name__ == "__main__":
    case = cosim.load_case("three-inverter", {"channel.delay": 5e-3, "channel.loss": 0.1})
    print("Yours:      ", cosim.run(case, controller=Integral).summary["verdict"])
    print("Koopman LQI:", cosim.run(case).summary["verdict"])
