SELECT 'product' AS side, '' AS key, '' AS parent WHERE false
