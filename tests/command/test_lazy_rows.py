from polling_core.presenting.rows import LazyRows


def test_only_the_rows_that_are_read_are_written_and_each_once():
    written = []

    def write(number):
        written.append(number)
        return [str(number)]

    rows = LazyRows(range(10, 15), write)
    assert len(rows) == 5 and rows[:2] == rows[:2] == [["10"], ["11"]] and written == [10, 11]
    assert list(rows) == [[str(number)] for number in range(10, 15)]
