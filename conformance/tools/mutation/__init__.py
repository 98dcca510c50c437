"""Measuring the suite by mutating the plain implementation: python -m fbfgs_conformance.mutation"""
