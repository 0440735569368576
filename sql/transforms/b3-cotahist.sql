-- The cash market in a COTAHIST file of Brazil's B3: records of fixed width, with prices in cents.
-- A price may be that of a lot of a thousand shares.
WITH cash AS (
    SELECT column0 AS line, 100 * column0[211:217]::BIGINT AS unit
    FROM raw
    WHERE column0[1:2] = '01' AND column0[25:27] = '010'
)
SELECT
    trim(line[13:24]) AS symbol,
    strptime(line[3:10], '%Y%m%d')::DATE AS "date",
    line[57:69]::BIGINT / unit AS open,
    line[70:82]::BIGINT / unit AS high,
    line[83:95]::BIGINT / unit AS low,
    line[109:121]::BIGINT / unit AS close,
    line[153:170]::BIGINT AS volume
FROM cash
