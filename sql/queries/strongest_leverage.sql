-- The most negative leverage, ranked by the interval's upper end so that a loose fit cannot lead.
-- $proxy = rv
-- $top = 10
SELECT symbol, name, sector, rho, rho_low, rho_high
FROM estimates
WHERE proxy = $proxy AND rho_high IS NOT NULL
ORDER BY rho_high, symbol
LIMIT $top::INTEGER;
