"""The referee: an executable model of the specification, and hostile runs for it to judge.

The referee never solves a problem. It replays a port's own iterates through a model of the
memory, and asks of each call whether the specification allows it. Read the files in this order:

    transcript.py   the calls that a run makes, and the error that names a broken requirement
    loop.py         the stopping tests, the counts and the result
    iteration.py    the calls between two iterates: products, a search, and perhaps a restart
    line.py         which points lie on a search's path, and which of them are acceptable
    walls.py        the other path that a search of "auto" may take
    memory.py       the memory of each version, and the direction that it gives
    twins.py        copies of the model that show how far rounding can move that direction
    following.py    the same judgement for a list of iterates alone, as in a file of answers

    scenario.py     the random choices that define a run
    problem.py      the start, the box and the options that those choices stand for
    hostile.py      the function, which makes trouble as the run goes
    idle.py         how a small problem is laid out among a large number of variables
    recording.py    one run against that function, as it is seen from outside
    play.py         giving the runs to a port's `minimize`
    shrinking.py    finding a plain run that fails, and whether its size or its length matters
    cases.py        which runs of each kind a port gets

    members.py      giving a batch to a port, and following each member
    company.py      whether a member makes the same calls beside other members
    batches.py      judging a batch, and whether a neighbour matters to its fault
    lineups.py      which batches a port gets
"""
