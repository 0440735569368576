-- QuantConnect Lean's equity bars: no header, and prices in hundredths of a cent.
-- Minute and second files have milliseconds since midnight, with the date and symbol in their name.
-- Hour and daily files are named after the symbol. Files of quotes give no rows.
WITH named AS (
    SELECT *, parse_filename(filename, true) AS name, column0::TEXT AS stamp FROM raw
)
SELECT
    upper(regexp_replace(name, '^\d{8}_|_(minute|second)_trade$', '', 'g')) AS symbol,
    CASE
        WHEN stamp LIKE '%:%' THEN strptime(stamp, '%Y%m%d %H:%M')
        ELSE strptime(name[:8], '%Y%m%d') + to_milliseconds(stamp::BIGINT)
    END AS "timestamp",
    column1 / 10000 AS open,
    column2 / 10000 AS high,
    column3 / 10000 AS low,
    column4 / 10000 AS close,
    column5 AS volume
FROM named
WHERE name NOT LIKE '%\_quote' ESCAPE '\'
