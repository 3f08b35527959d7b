"""Sizes past which input is refused. The file format's page in the manual lists them."""

FILE_BYTES = 8 * 2**20
NESTING = 20
NODES = 500_000  # keys and values of one file, with aliases expanded
QUEUES = 10_000
VISITS = 100_000
SERVERS = 100_000
PHASES = 100  # of a phase-type or hyperexponential distribution
ERLANG_PHASES = 1_000_000
BATCH_SIZE = 100_000
COUNT = 10**9  # a capacity or a limit
DISCRETE_VALUES = 100_000
CLASSES = 100  # of one queue
ALL_CLASSES = 100_000  # of all queues together
INDEPENDENT_SERVERS = 1_000
MARKOV_QUEUES = 2_000  # with a Markov order, switchovers by pair, or routing
TABLE_ROWS = 50_000_000
TABLE_BYTES = 4 * 2**30  # unpacked
WORKBOOK_BYTES = 2**30  # unpacked
LINE_BYTES = 2**20
NAME_LENGTH = 200
SMALLEST = 1e-30  # of a time or a rate other than zero
LARGEST = 1e30
SCV = 1e6
POINTS = 1_000  # percentiles, thresholds, or points of a distribution
SWEEP_POINTS = 100_000
