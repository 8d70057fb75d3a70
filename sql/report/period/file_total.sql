SELECT cost_in, cost_not_yet_known FROM row_counts WHERE as_of = $as_of AND source = 'claims';
