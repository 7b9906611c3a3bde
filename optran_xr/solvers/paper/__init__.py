"""The solvers of Ni, Su, Gao and Gu. They move the weights until the loads nearly fit."""
