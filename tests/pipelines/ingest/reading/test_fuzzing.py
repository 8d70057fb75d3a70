from tests.fuzzing import KINDS, try_seed


def test_a_damaged_file_gives_rows_or_a_clear_error(tmp_path):
    was_read = [try_seed(seed, tmp_path) for seed in range(8 * len(KINDS))]
    # A kind of which no file gets past the first check is not being tested.
    assert [kind for number, kind in enumerate(KINDS) if not any(was_read[number :: len(KINDS)])] == []
    assert not all(was_read)
