-- The quality findings, counted by kind.
SELECT
    kind,
    count(*) AS n_findings,
    count(DISTINCT symbol) AS n_symbols,
    min(date) AS first_date,
    max(date) AS last_date
FROM quality
GROUP BY kind
ORDER BY n_findings DESC, kind;
