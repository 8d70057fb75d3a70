-- The whole fleet's movement. The change in estimate is what the others leave once they are rounded, so that all add up.
SELECT * REPLACE (
    round_even(closing, 0) - round_even(opening, 0) - round_even(new_sales, 0) + round_even(paid, 0) AS change_in_estimate
)
FROM reserve_movements
WHERE as_of = $as_of AND product = '(all)' AND mode = '(all)'
