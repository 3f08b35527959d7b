"""The fast kernel: one server, and visits that end by a count.

state.py      the records
kernel.py     the loop over the visits, and the moves between them
visits.py     a visit that needs to know only the first customer of its queue
lines.py      a visit, or a choice of a queue, that needs to count those who wait
arrivals.py   the next arrival at a queue
idle_time.py  passing the time in which the system is empty
controls.py   sums with a mean of 0, which serve as control variates
stream.py     which systems it takes; and tables.py, their records
"""
