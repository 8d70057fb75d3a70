from tests.fuzzing import KINDS, try_seed


def test_a_damaged_file_gives_rows_or_a_clear_error(tmp_path):
    was_read = [try_seed(seed, tmp_path) for seed in range(8 * len(KINDS))]
    # The damage is worth nothing if every file gets through, or none gets past the first check.
    assert 0.2 < sum(was_read) / len(was_read) < 0.8
