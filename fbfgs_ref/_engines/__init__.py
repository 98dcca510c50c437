"""The two engines. They share the front door and the rules, and differ in how they take a step.

    serial/     one problem, with branches. It runs `method/` and `_extensions/` as they are written
    parallel/   a batch, with masks in place of branches, so that it compiles and stays on a device

They are not merged, as masked code takes several times as long for one problem on a CPU, and would
not read like the paper.
"""
