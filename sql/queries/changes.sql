-- What changed for each company since the previous snapshot: its days, and its leverage.
-- $proxy = rv
WITH days AS (
    SELECT
        symbol,
        count(*) FILTER (old.open IS NULL) AS days_added,
        count(*) FILTER (new.open IS NULL) AS days_removed,
        count(*) FILTER (old.open IS NOT NULL AND new.open IS NOT NULL) AS days_corrected
    FROM panel AS new
    FULL JOIN previous.panel AS old USING (symbol, date)
    WHERE (new.bars, new.open, new.high, new.low, new.close, new.volume, new.rv)
        IS DISTINCT FROM (old.bars, old.open, old.high, old.low, old.close, old.volume, old.rv)
    GROUP BY symbol
),
fitted AS (
    SELECT symbol, old.rho AS previous_rho, new.rho
    FROM (FROM leverage WHERE proxy = $proxy) AS new
    FULL JOIN (FROM previous.leverage WHERE proxy = $proxy) AS old USING (symbol)
)
SELECT
    symbol,
    coalesce(days_added, 0) AS days_added,
    coalesce(days_removed, 0) AS days_removed,
    coalesce(days_corrected, 0) AS days_corrected,
    previous_rho,
    rho
FROM days
FULL JOIN fitted USING (symbol)
WHERE days.days_added IS NOT NULL OR rho IS DISTINCT FROM previous_rho
ORDER BY abs(rho - previous_rho) DESC NULLS FIRST, symbol;
