"""Import of pandapower and MATPOWER networks as cases.

A reader (`files`) turns each format into pandapower's tables (`tables`). `converting` then builds
the case from them, step by step, in a `draft`.

Nothing is dropped in silence. `schema` and `matpower` list the data that are read and the data
that cannot change the power flow. All other data are reported to the user, or refused.
"""
