# A whole study: ten seeds, three loads and four methods, with 95% confidence intervals.
#   optran run workflows/study.yaml --out runs/study --workers 2
# The table is printed. The report has it too, and the figure of each method against the load.
trace:
  scenario: hetnet
  parameters: {snapshots: 20}
radio:
  shadowing: 6                 # dB
traffic: 1.0e+6                # bit/s that each terminal wants
solvers:
  fair: fair
  sticky: {solver: fair, handover_cost: 0.5}
  a3: a3
  strongest: strongest
  # mine: policy.py:mine       # a function of your own; pass --allow-code
sweep:
  n: [200, 400, 800]           # terminals
  replication: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]   # each reseeds the scene and the shadowing
