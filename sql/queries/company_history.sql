-- One company's days: prices and variance proxies.
-- $symbol
SELECT date, bars, open, close, volume, rv, gk, parkinson, ewma_gk, yang_zhang
FROM panel
WHERE symbol = $symbol
ORDER BY date;
