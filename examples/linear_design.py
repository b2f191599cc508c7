"""Design another gain on the lifted model with python-control, and run it on the plant."""

import control
import numpy as np

import cosim
import pycontrol

case = cosim.load_case("three-inverter")
model = pycontrol.lift(case.microgrid)
system = model.augmented  # per unit, with an integrator for each voltage error

# An LQ design with a prescribed degree of stability: every lifted pole lies left of -5 1/s.
weights = np.array([3e4 if name.endswith(".integral") else 1e-3 for name in system.state_labels])
weights[model.chained] = 1.0
shifted = system.A + 5.0 * np.eye(system.nstates)
gain, _, _ = control.lqr(
    shifted, system.B, np.diag(weights), np.eye(system.ninputs), method="scipy"
)

law = pycontrol.lifted_law(model, gain)
check = pycontrol.check_loop(law, step=case.simulation.step)
print(f"The slowest pole of the real loop is at {check.growth:.1f} 1/s.")
print(cosim.run(case, controller=law).summary["verdict"])
