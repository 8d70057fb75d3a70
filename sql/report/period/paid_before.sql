SELECT paid_to_date FROM liabilities WHERE as_of = $opening AND product = '(all)' AND entity = '(all)' AND cover = '(all)';
