# An hour of ship movements in New York harbor: three exact solvers, and nearest-station for scale.
#   optran run workflows/harbor.yaml --out runs/harbor
trace:
  catalog: harbor
stations:
  count: 8
  placement: capacity   # where they serve the ships with least energy, under the capacity below
capacity: peak          # equal shares of the busiest snapshot's ships
headroom: 0.1           # and a tenth more
solvers: [optran, lp, hungarian, nearest]
