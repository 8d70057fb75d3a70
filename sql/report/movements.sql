-- Each product's movement, after that of all products, and the five products and modes whose estimate changed most.
FROM reserve_movements
WHERE as_of = $as_of AND (mode = '(all)' OR change_rank <= 5)
ORDER BY product <> '(all)', closing DESC, product, mode
