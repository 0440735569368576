-- Quotes with columns such as bid and ask, or bidPrice and askPrice, as trades at their middle.
-- Use it with --trades.
WITH quotes AS (
    SELECT
        *,
        COLUMNS('(?i)^<?bid[ _]?(price|px)?>?$') AS the_bid,
        COLUMNS('(?i)^<?ask[ _]?(price|px)?>?$') AS the_ask
    FROM raw
)
SELECT *, (the_bid + the_ask) / 2 AS price
FROM quotes
WHERE 0 < the_bid AND the_bid <= the_ask
