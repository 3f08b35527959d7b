"""The kernel that simulates every system, with an event calendar. Start at `events.py`.

Each of four modules answers one question, and a new feature belongs in one of them:

    arrivals.py   how customers come
    customers.py  what they do: join, wait, give up, and go on to another queue
    visits.py     whom a visit serves, and when it ends
    moves.py      where the server goes next

The schedulers add to those, and are compiled only for a system that uses one of them. Each call to
them stands behind `sim.has_extras`, which is known while compiling:

    deficit.py    the credit of deficit round robin
    bulk.py       when a group is ready, and how it is served
    lanes.py      lines that one visit serves side by side
    choosing.py   which queues count as empty, and the orders by age and by priority

`splitting.py` copies the state for rare losses, and is compiled only when it is used.

They all work on the records of `model.py`, which never change, and of `state.py`. All that serves
only speed or statistics is in `devices/`, behind a few named calls.

A *server* here is whatever moves as one: a single server, one of several independent ones, or a
whole coupled pool. A lane is a *class* too, and a queue with neither lanes nor priority classes
has one.
"""
