"""The paper's three solvers, which adjust the stations' weights until the loads nearly fit.

C.-C. Ni, Z. Su, J. Gao and X. D. Gu, "Capacitated Kinetic Clustering in Mobile Networks by Optimal
Transportation Theory", IEEE INFOCOM 2016, arXiv:1602.08156. docs/paper.md says where this code
departs from the paper.
"""
