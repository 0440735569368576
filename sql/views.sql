-- The state-space fits of each proxy, in one row.
CREATE VIEW leverage_summary AS
SELECT
    proxy,
    count(rho) AS n_fitted,
    count(rho_low) AS n_with_interval,
    median(rho) AS median_rho,
    median(rho_high - rho_low) AS median_width,
    count(*) FILTER (rho_high < 0) AS n_below_zero,
    count(*) FILTER (rho_low > 0) AS n_above_zero
FROM leverage
GROUP BY proxy
ORDER BY proxy;

-- Both estimators side by side, with each company's name and sector.
CREATE VIEW estimates AS
SELECT
    symbol, name, sector, proxy,
    leverage.status, rho, rho_low, rho_high, leverage.rho_xi,
    fits.status AS weak_form_status, rho_corr,
    model
FROM fits
FULL JOIN leverage USING (symbol, proxy)
JOIN companies USING (symbol);

-- Every stretch of a symbol's days that a run has removed, with its file and its cause.
CREATE VIEW removals AS
SELECT run_id, unnest(removal)
FROM (
    SELECT run_id, unnest(from_json(removals, '[{
        "symbol": "VARCHAR", "first_date": "DATE", "last_date": "DATE", "n_days": "BIGINT",
        "file": "VARCHAR", "cause": "VARCHAR"
    }]')) AS removal
    FROM runs
);
