# What if the central site fails, and how much does a cell on wheels give back?
#   optran run workflows/site_failure.yaml --out runs/site_failure
# The report's tab "Before and after" says what changed, and who lost.
trace:
  scenario: hetnet
  parameters: {n: 200, snapshots: 20}
radio:
  shadowing: 6                 # dB
traffic: 2.0e+6                # bit/s that each terminal wants
solvers: [fair, strongest]
sweep:
  network:                     # the first is the baseline
    today: {}                  # the scenario's cells. For your own, write today: cells.csv
    failed:
      outages: [{site: s0}]    # the cell s0, and the other sectors on its mast
    relieved:
      outages: [{site: s0}]
      moving:
        - name: cell on wheels
          route: [{time: 0, x: 40, y: 0}]
          power: 43
          gain: 8
          height: 15
          band: shared
  replication: [0, 1, 2, 3, 4]
