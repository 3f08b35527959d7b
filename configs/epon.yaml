# The upstream of an Ethernet passive optical network: which largest grant, and up to what load?
# 16 units, 1 Gbit/s, 20 km and a guard time of 5 us are those of Kramer, Mukherjee and Pesavento's
# IPACT (2002). IEEE 802.3 adds 20 bytes to a frame, and a report is a frame of 64. The traffic is
# made up.
name: EPON upstream
time_unit: us
bit_rate: 1 Gbit/s
load: 0.5
queues:
  - name: unit
    count: 16
    # A unit sends ten times as fast for a tenth of the time; `load` sets the level.
    bursts: {rates: [1/ms, 10/ms], durations: [9 ms, 1 ms]}
    service:
      distribution: discrete
      values: [84 bytes, 614 bytes, 1538 bytes]
      probabilities: [0.5, 0.2, 0.3]
    switchover: 84 bytes + 5 us
    round_trip: 200 us
    discipline: {type: report-gated, max_time: 15000 bytes, overrun: false}
