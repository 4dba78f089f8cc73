"""Training and scoring a table of substations on Dask.

table       the user's table, a substation to a row
job         all that is done for one substation, in a process of its own
scores      a backtest, as the few figures that rank it
dispatch    handing jobs to the cluster
folder      what has been done, so that a rerun can skip it
ranking     the fleet in order, as tables
"""
