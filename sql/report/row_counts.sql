FROM row_counts WHERE as_of = $as_of ORDER BY list_position(['sales', 'claims', 'survey'], source)
