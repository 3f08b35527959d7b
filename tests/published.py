"""Figures from the papers' tables, and the systems that they describe."""

import math

import polling_core as pc

BABA_LIMITS = (1, 2, 3, 5, 10)
# Baba (1991), tables 1 to 4: his formula for each limit and for none, by table and load.
BABA_FORMULA = {
    (1, 0.4): (7.00, 5.47, 4.98, 4.59, 4.31, 4.28),
    (1, 0.6): (12.15, 9.14, 8.24, 7.55, 7.06, 6.95),
    (1, 0.8): (36.17, 22.44, 19.27, 17.07, 15.57, 14.95),
    (2, 0.4): (6.73, 5.21, 4.72, 4.34, 4.06, 4.03),
    (2, 0.6): (11.49, 8.53, 7.65, 6.97, 6.49, 6.39),
    (2, 0.8): (33.67, 20.56, 17.54, 15.44, 14.01, 13.45),
    (3, 0.4): (6.02, 4.52, 4.04, 3.67, 3.39, 3.37),
    (3, 0.6): (9.72, 6.90, 6.07, 5.43, 4.96, 4.89),
    (3, 0.8): (27.00, 15.56, 12.92, 11.09, 9.84, 9.45),
    (4, 0.4): (7.89, 6.33, 5.83, 5.44, 5.15, 5.12),
    (4, 0.6): (14.35, 11.16, 10.21, 9.48, 8.96, 8.83),
    (4, 0.8): (44.50, 28.69, 25.04, 22.50, 20.78, 19.95),
}
# What is printed in place of three of those entries, by table, load and column.
BABA_MISPRINTS = {(4, 0.4, 0): 7.83, (4, 0.4, 1): 6.38, (2, 0.6, 5): 6.38}
# The same tables' simulation columns, as printed.
BABA_SIMULATION = {
    (1, 0.4): "6.87±0.25 4.93±0.22 4.46±0.16 4.02±0.14 3.99±0.15",
    (1, 0.6): "11.9±0.4 8.33±0.29 7.45±0.26 6.68±0.23 6.57±0.24",
    (1, 0.8): "35.1±2.6 20.3±1.2 17.1±0.9 14.9±0.8 14.0±0.6",
    (2, 0.4): "6.67±0.17 4.71±0.11 4.22±0.09 3.77±0.09 3.74±0.08",
    (2, 0.6): "11.0±0.3 7.60±0.28 6.71±0.28 5.96±0.23 5.85±0.23",
    (2, 0.8): "31.5±2.2 18.1±1.1 15.3±1.1 13.3±1.0 12.6±0.9",
    (3, 0.4): "4.39±0.03 3.16±0.04 2.86±0.04 2.56±0.04 2.56±0.04",
    (3, 0.6): "8.64±0.16 6.09±0.12 5.50±0.11 4.91±0.10 4.90±0.10",
    (3, 0.8): "20.5±1.4 12.2±0.4 10.5±0.4 9.19±0.32 8.98±0.30",
    (4, 0.4): "7.81±0.32 5.61±0.25 5.06±0.22 4.58±0.20 4.53±0.20",
    (4, 0.6): "14.3±1.2 9.91±0.86 8.82±0.77 7.96±0.70 7.72±0.66",
    (4, 0.8): "40.5±5.1 27.5±4.4 23.4±3.8 20.6±3.4 19.3±3.0",
}


def baba_system(table, load, limit=math.inf):
    gap = 40 / load
    wide = pc.Hyperexponential.balanced
    interarrival, service = {
        1: (pc.Exponential(gap), pc.Exponential(1)),
        2: (pc.Exponential(gap), pc.Erlang(1, 4)),
        3: (pc.Erlang(gap, 2), pc.Erlang(1, 4)),
        4: (wide(gap, 1.5), wide(1, 1.5)),
    }[table]
    queue = pc.Queue(
        interarrival=interarrival,
        batch=pc.FixedBatch(4),
        service=service,
        switchover=pc.Deterministic(0.1),
        discipline=pc.Discipline("g-limited", limit),
    )
    return pc.System([queue] * 10)


def blanc_system(rates, means, stays):
    """Exponential service, Bernoulli schedules and no switchover."""
    return pc.System(
        [
            pc.Queue(
                arrival_rate=rate,
                service=pc.Exponential(mean),
                discipline=pc.Discipline("bernoulli", continue_probability=stay),
            )
            for rate, mean, stay in zip(rates, means, stays)
        ]
    )


# Blanc (1988), table 1: the mean numbers in two 1-limited queues.
BLANC_1 = (3.271595, 0.65681)
# Blanc (1988), table 3: two mean waits and two deviations, by the probabilities of continuing.
BLANC_3 = {
    (0, 0): (9.000, 9.000, 11.19, 11.19),
    (0.5, 0.5): (9.000, 9.000, 11.55, 11.55),
    (1, 1): (9.000, 9.000, 12.36, 12.36),
    (0, 0.5): (14.70, 3.302, 18.22, 3.851),
    (0.5, 1): (15.69, 2.306, 19.14, 2.378),
    (0, 1): (16.36, 1.636, 19.39, 1.809),
}
BLANC_MISPRINT = 3.712  # printed in place of 3.851
# Table 4: the deviation of the wait for 2, 3 and 4 queues, each exhaustive and 1-limited.
BLANC_4 = {
    0.1: (0.491, 0.490, 0.493, 0.492, 0.494, 0.493),
    0.3: (1.071, 1.056, 1.081, 1.070, 1.086, 1.078),
    0.5: (1.901, 1.835, 1.925, 1.881, 1.935, 1.906),
    0.7: (3.693, 3.460, 3.730, 3.598, 3.743, 3.680),
    0.8: (5.876, 5.414, 5.919, 5.680, 5.933, 5.846),
    0.9: (12.36, 11.19, 12.41, 11.87, 12.42, 12.31),
    0.95: (25.29, 22.67, 25.33, 24.20, 25.35, 25.21),
}
# Table 5: the mean waits, by the probabilities of continuing at the heavy and at the light queues.
BLANC_5 = [
    ((0, 0), (4.170, 1.644, 1.677)),
    ((1, 0), (1.515, 6.936, 7.004)),
    ((1, 1), (2.453, 4.869, 5.319)),
    ((0, 0), (4.190, 1.719, 1.745, 1.774)),
    ((1, 0), (1.334, 5.499, 5.554, 5.610)),
    ((1, 1), (2.344, 3.979, 4.183, 4.460)),
]
# Table 6: the mean waits of A, B, C and D, by order. One entry of the scan cannot be read.
BLANC_6 = {
    "ABCD": (1.654, 1.549, 9.547, 7.585),
    "ADCB": (1.654, 1.485, 9.544, 7.611),
    "ACBD": (1.670, 1.486, 9.543, 7.597),
    "ADBC": (1.639, 1.548, 9.547, 7.597),
    "ABDC": (1.638, 1.531, 9.545, 7.613),
    "ACDB": (1.671, 1.499, 9.547),
}


def blanc_5(stays, count):
    others = count - 1
    system = blanc_system(
        [2] + [1] * others, [1] + [0.5] * others, [stays[0]] + [stays[1]] * others
    )
    return system.with_load(0.8)


def blanc_6(order):
    parts = {"A": (0.16, 1), "B": (0.16, 0.25), "C": (0.64, 1), "D": (0.64, 0.25)}
    rates, means = zip(*(parts[name] for name in order))
    return blanc_system(rates, means, [0] * 4).with_load(0.9)
