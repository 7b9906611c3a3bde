# An hour of ship movements in New York harbor: three exact solvers, and nearest-station for scale.
#   optran run workflows/harbor.yaml --out runs/harbor
trace:
  catalog: harbor
stations: 8          # placed where the ships are
capacity: equal
headroom: 0.1        # a tenth more capacity than there are ships
solvers: [optran, lp, hungarian, nearest]
