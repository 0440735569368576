-- Databento's bars as exported without "pretty" prices, which are then in billionths.
SELECT * REPLACE (
    open::DOUBLE / 1e9 AS open,
    high::DOUBLE / 1e9 AS high,
    low::DOUBLE / 1e9 AS low,
    close::DOUBLE / 1e9 AS close
)
FROM raw
