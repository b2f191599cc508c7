"""The running controller in its three forms: a compiled law, a Python object and an FMU."""
