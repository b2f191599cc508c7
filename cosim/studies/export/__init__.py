"""The export of a closed loop for other tools."""
