"""Answers as OpenModelica 1.25.7 does: a value for each statement, and status 0 even on failure."""

import os
import re
import shutil
import sys
from pathlib import Path

if sys.argv[1] == "--version":
    sys.exit(print("v1.25.7-cmake"))

script = Path(sys.argv[1]).read_text()
Path(os.environ["STAND_IN_RECORD"]).write_text(script)
Path("Plant_litter.c").touch()
failing, message = os.environ.get("STAND_IN_FAILS"), os.environ.get("STAND_IN_SAYS", "")
pending = ""
for call, arguments in re.findall(r"(\w+)\((.*?)\);", script):
    if call == "getErrorString":
        print(f'"{pending}"')
        pending = ""
    elif call == failing:
        print("false" if call == "loadFile" else '""')
        pending = message
    elif call == "buildModelFMU":
        prefix = re.search(r'fileNamePrefix="(\w+)"', arguments)[1]
        print(f'"{Path(shutil.copy(os.environ["STAND_IN_FMU"], f"{prefix}.fmu")).resolve()}"')
        pending = "" if failing else message
    else:
        print("true")
