FROM hindsight WHERE as_of = $as_of AND product = '(all)' ORDER BY closed_as_of;
