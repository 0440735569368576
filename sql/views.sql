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
