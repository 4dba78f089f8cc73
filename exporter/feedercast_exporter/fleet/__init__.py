"""Training and scoring a table of substations.

table       the user's table, a substation to a row
job         all that is done for one substation, in a process of its own
scores      a backtest, as the few figures that rank it
cores       running jobs on this machine
cluster     handing them to Dask instead
folder      what has been done, so that a rerun can skip it
ranking     the fleet in order, as tables
"""
