-- Quotes with the columns bid and ask, as trades at their middle. Use it with --trades.
SELECT * EXCLUDE (bid, ask), (bid + ask) / 2 AS price
FROM raw
WHERE 0 < bid AND bid <= ask
