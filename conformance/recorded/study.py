"""This command is now in `tools`, and its old name still works."""

import runpy

runpy.run_module("fbfgs_conformance.tools.rounding_study", run_name="__main__", alter_sys=True)
