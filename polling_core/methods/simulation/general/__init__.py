"""The kernel that simulates every system, with an event calendar. Start at `events.py`.

Each of four modules answers one question, and a new feature belongs in one of them:

    arrivals.py   how customers come
    customers.py  what they do: join, wait, give up, and go on to another queue
    visits.py     whom a visit serves, and when it ends
    moves.py      where the server goes next

They work on the records of `model.py`, which never change, and of `state.py`. All that serves only
speed or statistics is in `devices/`, behind a few named calls.

A *server* here is whatever moves as one: a single server, one of several independent ones, or a
whole coupled pool. A queue without priority classes has one *class*.
"""
