"""Count how often a run of the studies breaks the rule that is made from the other runs.

python -m fbfgs_conformance.tools.rules_held_out
"""

from collections import Counter

from fbfgs_ref.problems._tables import CELLS

from ..recorded.rules import rule, rule_for, tally_of

if __name__ == "__main__":
    tally: Counter[str] = Counter()
    for cell in CELLS:
        marks = tally_of("marks", cell.id)
        if cell.stable:
            tally["stable cells"] += 1
            tally["stable cells that moved"] += set(marks) != {cell.printed}
            continue
        found = rule_for(cell)
        kind = "no rule" if found is None else "never solved" if found.exactly else "a range"
        tally[f"other cells: {'never moved' if cell.always else kind}"] += 1
        differs = cell.always not in (None, cell.printed)
        tally["other cells that never moved, and differ from print"] += differs
        for mark in marks.elements():
            if without := rule(marks - Counter([mark])):
                tally["runs, each held out in turn"] += 1
                tally["runs held out that broke the rule"] += not without.allows(mark)
    for name, count in sorted(tally.items()):
        print(f"{count:6}  {name}")
