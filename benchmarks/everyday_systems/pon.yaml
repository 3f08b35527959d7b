# An optical network of 32 homes, with grants of at most 15,000 bytes.
time_unit: us
bit_rate: 10 Gbit/s
queues:
  - name: onu
    count: 32
    arrival_rate: 49000/s
    service:
      distribution: discrete
      values: [84 bytes, 614 bytes, 1538 bytes]
      probabilities: [7/12, 4/12, 1/12]
    switchover: 84 bytes + 1 us
    round_trip: 200 us
    discipline: {type: report-gated, max_time: 15000 bytes, overrun: false}
