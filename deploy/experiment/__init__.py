"""Experimenting on a tree. It stands real ones up with `deploy.operate`.

Imports point down this list:

    verify        a seeded workload under faults, and a checker for each guarantee
    studies       many runs, summed up: `compare` and `reproduce`
    load          one run: the open-loop generator, on any back end
    report        the three files that a run leaves
    sim           the simulator: the agents' own core in virtual time
    inputs        generated scenarios, imported networks, traces, and the schedule of calls
    usage         each node's work during a run, counted across its restarts
    results       what goes into a run and what comes out
    progress      the bar that a long run shows
"""
