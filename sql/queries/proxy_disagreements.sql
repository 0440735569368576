-- Companies for which two proxies give opposite signs, or intervals that do not overlap.
-- $first = rv
-- $second = gk
SELECT
    symbol,
    one.rho AS first_rho,
    other.rho AS second_rho,
    one.rho * other.rho < 0 AS opposite_signs,
    one.rho_high < other.rho_low OR other.rho_high < one.rho_low AS intervals_apart
FROM leverage AS one
JOIN leverage AS other USING (symbol)
WHERE one.proxy = $first AND other.proxy = $second AND (opposite_signs OR intervals_apart)
ORDER BY abs(one.rho - other.rho) DESC, symbol;
