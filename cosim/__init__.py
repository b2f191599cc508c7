from cosim.casefile.reader import load_case
from cosim.studies.running import run
