-- Runs of dates that the panel has but a company lacks, from that company's first day on.
WITH dates AS (
    SELECT date, row_number() OVER (ORDER BY date) AS number
    FROM (SELECT DISTINCT date FROM panel)
),
steps AS (
    SELECT
        symbol,
        number + 1 AS first,
        coalesce(lead(number) OVER company - 1, (SELECT count(*) FROM dates)) AS last
    FROM panel JOIN dates USING (date)
    WINDOW company AS (PARTITION BY symbol ORDER BY date)
)
SELECT symbol, since.date AS first_missing, until.date AS last_missing, last - first + 1 AS n_dates
FROM steps
JOIN dates AS since ON since.number = first
JOIN dates AS until ON until.number = last
WHERE last >= first
ORDER BY n_dates DESC, symbol, first_missing;
