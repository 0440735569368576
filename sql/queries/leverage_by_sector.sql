-- The size of state-space leverage in each sector.
-- $proxy = rv
SELECT
    sector,
    count(rho) AS n_fitted,
    median(rho) AS median_rho,
    min(rho) AS least_rho,
    max(rho) AS greatest_rho,
    count(*) FILTER (rho_high < 0) AS n_below_zero
FROM estimates
WHERE proxy = $proxy
GROUP BY sector
ORDER BY median_rho, sector;
