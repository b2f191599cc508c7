"""Simulate an unpacked SSP archive with libcosim, and save the voltages at 0.9 s and 1.5 s."""

import json
import sys
from pathlib import Path

from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver

execution = CosimExecution.from_ssp_file(ssp_path=sys.argv[1])
observer = CosimObserver.create_last_value()
execution.add_observer(observer)
plant = execution.slave_index_from_instance_name("plant")
references = {v.name.decode(): v.reference for v in execution.slave_variables(plant)}
rows = []
for nanoseconds in (9 * 10**8, 15 * 10**8):
    assert execution.simulate_until(nanoseconds)
    rows.append(list(observer.last_real_values(plant, [references[f"der{k}_vod"] for k in "123"])))
assert not {"cosim", "fmu_build", "pycontrol"} & set(sys.modules)
Path("voltages.json").write_text(json.dumps(rows))
