-- The log of closes up to this month, the latest first.
FROM closes WHERE date_trunc('month', as_of) <= $as_of ORDER BY time DESC
